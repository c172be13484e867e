"""The commands. Each imports its work when it runs, so that --help is quick."""

from pathlib import Path
from typing import Any

import click

import glmbx
from glmbx.cli.options import (
    FILE,
    attribute_options,
    check_output,
    output_option,
    reading_options,
    reported,
    seed_option,
    settings_from,
    threads_option,
)
from glmbx.errors import InputError


def _show_version(context: click.Context, _: click.Parameter, wanted: bool) -> None:
    if wanted:
        from glmbx.native.threads import has_openmp, usable_threads

        openmp = "yes" if has_openmp() else "no"
        click.echo(f"glmbx {glmbx.__version__} (OpenMP: {openmp}, usable threads: {usable_threads()})")
        context.exit()


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.option(
    "--version",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_show_version,
    help="Show the version, OpenMP and the usable threads.",
)
def main() -> None:
    """Track many objects through frames of detections. Tables are .csv, .parquet or .h5 files."""


@main.command()
@click.argument("detections", type=FILE)
@output_option("The table of tracks to write: .csv, .parquet, .h5 or .geff.")
@click.option(
    "--smooth/--no-smooth", default=None, help="Use later frames too: fuller and more exact tracks."
)
@click.option(
    "--carry", is_flag=True, help="Copy the detections' other columns to the tracks that took them."
)
@click.option(
    "--covariance/--no-covariance", default=None, help="Add each estimate's covariance: cov_x_x and so on."
)
@click.option(
    "--keep-unlinked/--no-keep-unlinked",
    default=None,
    help="Write each detection that no track took as a track of one row.",
)
@click.option(
    "--measured/--no-measured",
    default=None,
    help="Write only rows that have a detection, with its own coordinates and not the estimate.",
)
@click.option(
    "--objects",
    type=int,
    metavar="N",
    help="The same N objects are there throughout: at most N tracks a group.",
)
@click.option(
    "--known", metavar="COLUMN", help="Identities known for some rows. Rows with one value are one track."
)
@click.option(
    "--initial", type=FILE, metavar="FILE", help="Objects that are there at the start. They keep their ids."
)
@attribute_options
@threads_option
@seed_option
@reading_options
@reported
def track(detections: Path, output: Path, carry: bool, threads: int | None, **options: Any) -> None:
    """Link detections into tracks.

    DETECTIONS has the columns frame and x, and any y and z; or lat and lon; or what the sensors of --config
    measure. Any key of the model that --config leaves out is fitted to the detections and shown.
    """
    from glmbx.commands.tracking import track_file

    check_output(output, [detections, options["config"]])
    settings = settings_from(**options)
    check_output(output, [settings.initial])
    track_file(detections, output, settings, threads, carry)


@main.command()
@click.argument("detections", type=FILE)
@output_option("The YAML file to write. Standard output by default.", required=False)
@attribute_options
@threads_option
@reading_options
@reported
def fit(detections: Path, output: Path | None, threads: int | None, **options: Any) -> None:
    """Estimate the model from detections.

    Writes commented settings to edit and give to `glmbx track --config`. Keys of --config's model are kept.
    """
    from glmbx.commands.tracking import fitted_settings
    from glmbx.files.text import write_text

    check_output(output, [detections, options["config"]])
    text = fitted_settings(detections, settings_from(**options), threads)
    if output:
        write_text(output, text)
    else:
        click.echo(text, nl=False)


@main.command()
@click.argument("truth", type=FILE)
@click.argument("tracks", type=FILE)
@output_option("The .csv file to write, with a row of scores a frame.", required=False)
@click.option(
    "--cutoff", type=float, metavar="C", help="The largest error of one object. Needed, here or in --config."
)
@click.option("--order", type=float, metavar="P", help="The power of the mean over objects. 1 by default.")
@click.option("--window", type=int, metavar="N", help="The frames that OSPA(2) looks at. 50 by default.")
@click.option("--convention", type=click.Choice(["paper", "toolbox"]), help="`paper` by default.")
@click.option(
    "--annotated",
    type=click.Choice(["frames", "objects"]),
    help="Score only the frames of TRUTH; or, in those, only the tracks that follow its objects.",
)
@click.option(
    "--detections", type=FILE, metavar="FILE", help="What was tracked, with known ids, for link F1."
)
@click.option(
    "--identity/--no-identity",
    default=None,
    help="Also score MOTA, IDF1 and HOTA. By default, up to 20 million true rows.",
)
@threads_option
@reading_options
@reported
def evaluate(
    truth: Path,
    tracks: Path,
    output: Path | None,
    detections: Path | None,
    identity: bool | None,
    threads: int | None,
    **options: Any,
) -> None:
    """Score tracks against the truth by OSPA, OSPA(2), GOSPA, link F1, MOTA, IDF1 and HOTA.

    TRUTH and TRACKS have the columns frame, track and x, and any y and z. Link F1 is shown if TRUTH is the
    table that was tracked, or with --detections. If TRUTH has a column `parent`, so are division F1 and LNK.
    """
    from glmbx.commands.evaluating import evaluate_files
    from glmbx.config.evaluation import Evaluation
    from glmbx.config.validation import validated

    check_output(output, [truth, tracks, detections, options["config"]], (".csv",))
    given = {key: value for key in Evaluation.model_fields if (value := options.pop(key)) is not None}
    settings = settings_from(**options)
    keys = dict(settings.evaluation or {}) | given
    if "cutoff" not in keys:
        raise InputError(
            "give --cutoff: the distance, in the coordinates' units, past which an object is lost"
        )
    evaluation = validated(Evaluation, keys, "options")
    click.echo(
        evaluate_files(
            truth,
            tracks,
            output,
            evaluation,
            settings,
            detections=detections,
            threads=threads,
            identity=identity,
        )
    )


@main.command()
@click.argument("experiment")
@output_option("The table of detections to write: .csv, .parquet or .h5.")
@click.option(
    "--truth", type=FILE, metavar="FILE", help="Also write the true tracks, as .csv, .parquet, .h5 or .geff."
)
@threads_option
@seed_option
@reported
def simulate(
    experiment: str, output: Path, truth: Path | None, threads: int | None, seed: int | None
) -> None:
    """Simulate detections and their truth.

    EXPERIMENT is a YAML file with a `scenario` section, or the name of a shipped one, such as demo.
    """
    from glmbx.commands.simulating import simulate_files

    check_output(output, [experiment])
    check_output(truth, [experiment])
    if truth and truth.resolve() == output.resolve():
        raise InputError(f"{truth}: the truth and the detections need different files")
    settings = settings_from(experiment, seed=seed)
    if settings.scenario is None:
        raise InputError(f"{experiment}: has no `scenario` to simulate")
    simulate_files(settings.scenario, settings.seed, output, truth, threads)


@main.command()
@click.argument("source", metavar="IN", type=FILE)
@click.argument("output", metavar="OUT", type=FILE)
@click.option(
    "--kind",
    type=click.Choice(["detections", "truth", "tracks"]),
    help="What IN holds. By default a table whose rows all have ids is truth, or tracks if glmbx wrote it.",
)
@reading_options
@reported
def convert(source: Path, output: Path, kind: str | None, **options: Any) -> None:
    """Rewrite a table in another format, sorted by frame and with glmbx's column names."""
    from glmbx.commands.converting import convert_file

    check_output(output, [source, options["config"]])
    convert_file(source, output, kind, settings_from(**options))


@main.command()
@click.argument("tracks", type=FILE)
@output_option("The picture to write: .png, .pdf or .svg; .gif for an animation; .html to zoom and play.")
@click.option("--detections", type=FILE, metavar="FILE", help="Draw these under the tracks.")
@click.option("--view", type=(float,) * 4, metavar="X0 X1 Y0 Y1", help="Draw only this part of the scene.")
@click.option(
    "--colour",
    "--color",
    "colour",
    type=click.Choice(["track", "link_probability"]),
    default="track",
    help="What a line's colour shows. `track` by default.",
)
@reading_options
@reported
def plot(tracks: Path, output: Path, detections: Path | None, view: Any, colour: str, **options: Any) -> None:
    """Draw tracks over their detections: a picture with any lineage tree, an animation, or a page."""
    from glmbx.commands.plotting import plot_files

    check_output(output, [tracks, detections, options["config"]])
    plot_files(tracks, detections, output, settings_from(**options), view, colour == "link_probability")

"""The options that commands share, and how they are laid over a settings file."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from glmbx.cli.messages import reporting
from glmbx.errors import InputError

if TYPE_CHECKING:
    from glmbx.config.experiment import Experiment

Command = Callable[..., None]

FILE = click.Path(path_type=Path, readable=False)

threads_option = click.option(
    "--threads", type=click.IntRange(min=1), metavar="N", help="Threads to use. All usable cores by default."
)
seed_option = click.option("--seed", type=int, help="Keys the random streams.")


def output_option(meaning: str, required: bool = True) -> Callable[[Command], Command]:
    return click.option("-o", "--output", type=FILE, required=required, metavar="FILE", help=meaning)


def reported(command: Command) -> Command:
    """Add --quiet, and turn faults into messages."""

    @click.option(
        "-q", "--quiet", is_flag=True, help="Show no notices or progress; only warnings and errors."
    )
    @functools.wraps(command)
    def run(quiet: bool, **arguments: Any) -> None:
        with reporting(quiet):
            command(**arguments)

    return run


def attribute_options(command: Command) -> Command:
    """Add --feature, --group and --divisions."""
    feature = click.option(
        "--feature",
        "features",
        multiple=True,
        metavar="COLUMN",
        callback=lambda _, __, names: names or None,
        help="A number that an object keeps or changes slowly, such as its size. Repeatable.",
    )
    group = click.option(
        "--group", metavar="COLUMN", help="Track the rows of each value of this column apart."
    )
    divisions = click.option(
        "--divisions/--no-divisions", default=None, help="Objects may divide in two. Tracks get a `parent`."
    )
    return feature(group(divisions(command)))


def reading_options(command: Command) -> Command:
    """Add --config, and an option for each key of `config.reading.Reading`."""
    options = [
        click.option("--config", metavar="FILE", help="A YAML file of settings. Options override its keys."),
        click.option(
            "--column",
            "--columns",
            "columns",
            multiple=True,
            metavar="ROLE=NAME",
            callback=_roles,
            help="The table's name for a role, such as frame, track, x, lat, score or sensor. Repeatable.",
        ),
        click.option(
            "--scale",
            metavar="X,Y[,Z]",
            callback=lambda _, __, text: text.split(",") if text and "," in text else text,
            help="Multiply the coordinates of detections and truth. One number, or one an axis.",
        ),
        click.option(
            "--frames",
            "frame_range",
            nargs=2,
            metavar="FIRST LAST",
            help="Read only these: numbers or dates.",
        ),
        click.option(
            "--skipped-frames",
            type=click.Choice(["empty", "dropped"]),
            help="Whether frames with no rows held nothing, or were not recorded. Inferred by default.",
        ),
        click.option(
            "--time-tolerance",
            type=float,
            metavar="T",
            help="Rows within T of a frame's first row belong to it. Inferred by default.",
        ),
        click.option(
            "--encoding", metavar="NAME", help="For CSV that is not UTF-8 or UTF-16, such as cp1252."
        ),
        click.option(
            "--delimiter", metavar="MARK", help="One character, `tab` or `space`. Detected by default."
        ),
        click.option("--decimal", metavar="MARK", help="The decimal mark, `.` or `,`. Detected by default."),
    ]
    for option in reversed(options):
        command = option(command)
    return command


def _roles(_: click.Context, __: click.Parameter, texts: tuple[str, ...]) -> dict[str, str] | None:
    pairs = [pair for text in texts for pair in (text.split(",") if text.count("=") > 1 else [text])]
    if any("=" not in pair for pair in pairs):
        raise click.BadParameter("should be ROLE=NAME, as in frame=time")
    return {role.strip(): name for role, name in (pair.split("=", 1) for pair in pairs)} or None


def settings_from(config: str | None, **options: Any) -> "Experiment":
    """The settings of the file, if any, under those options that were given."""
    from glmbx.config.experiment import Experiment
    from glmbx.config.loading import load_experiment, merged, validated

    base = dict(load_experiment(config)) if config else {}
    given = {key: value for key, value in options.items() if value is not None}
    return validated(Experiment, merged(base, given), "options")


def check_output(output: Path | None, inputs: list[Any], suffixes: tuple[str, ...] = ()) -> None:
    """Refuse, before any work, an output that is an input or has the wrong extension."""
    from glmbx.files.atomic import refuse_overwriting

    if output is None:
        return
    refuse_overwriting(output, inputs)
    if suffixes and output.suffix.lower() not in suffixes:
        raise InputError(f"{output}: the extension should be {' or '.join(suffixes)}")

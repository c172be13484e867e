"""The calls for use from Python: DataFrames in, DataFrames out."""

from collections.abc import Mapping, Sequence
from datetime import timedelta
from typing import Any, Literal

import pandas as pd

from glmbx.commands.carrying import carry_from_dataframe, with_group_rows, with_own_groups
from glmbx.commands.converting import load_table
from glmbx.commands.evaluating import score_tables
from glmbx.commands.tracking import TableTracking, announced_clock, complete_model, in_model_space
from glmbx.config.evaluation import Evaluation
from glmbx.config.filter import Filter
from glmbx.config.keywords import Keys, settings_of
from glmbx.config.model import Model
from glmbx.config.reading import Reading
from glmbx.config.validation import validated
from glmbx.core.clock import SkippedFrames
from glmbx.core.estimates import Estimates
from glmbx.files.atomic import PathLike
from glmbx.io.degrees import with_degrees
from glmbx.io.output import to_dataframe
from glmbx.io.sources.dataframes import AnyDataFrame, collected
from glmbx.io.tables import open_table
from glmbx.io.time.calendar import with_dates
from glmbx.tracking.live import Tracker
from glmbx.tracking.measured import at_measured_times

__all__ = ["Estimates", "Filter", "Model", "Tracker", "fit", "ospa2", "read", "track"]

Columns = Mapping[str, str]
Names = str | Sequence[str]
Scale = float | Sequence[float]
Duration = float | timedelta


def track(
    table: AnyDataFrame,
    model: Model | Keys | None = None,
    smooth: bool = False,
    threads: int | None = None,
    *,
    carry: bool = False,
    covariance: bool = False,
    group: str | None = None,
    feature: Names | None = None,
    features: Names | None = None,
    keep_unlinked: bool = False,
    measured: bool = False,
    divisions: bool = False,
    objects: int | None = None,
    known: str | None = None,
    initial: AnyDataFrame | PathLike | None = None,
    columns: Columns | None = None,
    scale: Scale | None = None,
    filter: Filter | Keys | None = None,
    seed: int = 0,
    skipped_frames: SkippedFrames | None = None,
    time_tolerance: Duration | None = None,
) -> pd.DataFrame:
    """Track a pandas or Polars table of `frame, x[, y[, z]]`, fitting any key that `model` leaves out.

    Returns `frame, track`, the axes, velocities, `existence`, and `detection`: the position in `table` of
    the row that the track took, or -1. `carry` adds that row's other columns. The model that was used is in
    the result's `attrs["model"]`. `covariance` adds the columns `cov_x_x`, `cov_x_y` and so on. With
    `model.sensors`, the table has what they measure in place of the axes, and `sensor` if they are several.

    `group` names a column whose values are tracked apart. `features`, or `feature`, names columns that an
    object keeps, such as its size. `keep_unlinked` adds each unused detection as a track of one row.
    `measured` keeps only the rows that have a detection, and gives them its coordinates.
    With `divisions`, objects may divide in two, and `parent` is the mother's track or -1.

    `objects` says that the same so many are there throughout, and `known` names a column of identities that
    some rows have. Either implies `smooth`. `initial` is a table of the objects that are there at the start.
    `attrs` has `expected_wrong_links`, `expected_missed_links`, and each sensor's `diagnostics`.
    """
    keys: dict[str, Any]
    keys = {"model": model, "filter": filter, "columns": columns, "scale": scale, "seed": seed}
    keys |= {"smooth": bool(smooth), "covariance": bool(covariance), "divisions": bool(divisions)}
    keys |= {"group": group, "feature": feature, "features": features, "keep_unlinked": bool(keep_unlinked)}
    keys |= {"measured": bool(measured), "objects": objects, "known": known}
    settings = settings_of("track", skipped_frames=skipped_frames, time_tolerance=time_tolerance, **keys)
    table = collected(table, "detections")
    with open_table(table, "detections", settings, with_attributes=True) as opened:
        detections = in_model_space(opened, settings.model)
        run = TableTracking(with_group_rows(detections, table), settings, threads, initial)
        tracks = with_dates(
            to_dataframe(at_measured_times(run.frames(), settings), run.template), run.calendar
        )
    tracks = with_degrees(tracks, detections.projection)
    if run.groups:
        tracks = with_own_groups(tracks, table, detections, run.groups.column)
    if carry:
        tracks = carry_from_dataframe(tracks, table, detections.roles)
    tracks.attrs["model"] = run.model.model_dump(mode="json", exclude_none=True)
    tracks.attrs |= {
        "expected_wrong_links": run.tally.wrong_links,
        "expected_missed_links": run.tally.missed_links,
        "diagnostics": run.diagnostics(),
    }
    return tracks


def fit(
    table: AnyDataFrame,
    model: Model | Keys | None = None,
    threads: int | None = None,
    *,
    group: str | None = None,
    feature: Names | None = None,
    features: Names | None = None,
    divisions: bool = False,
    columns: Columns | None = None,
    scale: Scale | None = None,
    skipped_frames: SkippedFrames | None = None,
    time_tolerance: Duration | None = None,
) -> Model:
    """`model`, with every key that it leaves out estimated from a table of detections."""
    keys: dict[str, Any] = {"model": model, "columns": columns, "scale": scale}
    keys |= {"group": group, "feature": feature, "features": features, "divisions": bool(divisions)}
    settings = settings_of("fit", skipped_frames=skipped_frames, time_tolerance=time_tolerance, **keys)
    with open_table(table, "detections", settings, with_attributes=True) as opened:
        detections = in_model_space(opened, settings.model)
        return complete_model(detections, announced_clock(opened, settings), settings, threads)


def ospa2(
    truth: AnyDataFrame,
    tracks: AnyDataFrame,
    cutoff: float = 2,
    order: float = 1,
    window: int = 50,
    *,
    convention: Literal["paper", "toolbox"] = "paper",
    threads: int | None = None,
    columns: Columns | None = None,
    scale: Scale | None = None,
    skipped_frames: SkippedFrames | None = None,
    time_tolerance: Duration | None = None,
    annotated: Literal["frames", "objects"] | None = None,
) -> pd.DataFrame:
    """Score two tables of `frame, track, x[, y[, z]]`. `scale` applies to the truth alone.

    Returns a row a frame: `frame, true_count, estimated_count, ospa, ospa2`, then each metric's localisation
    and cardinality parts, then `gospa` and its localisation, missed and false parts.
    """
    keys = {"cutoff": cutoff, "order": order, "window": window, "convention": convention}
    evaluation = validated(Evaluation, keys | {"annotated": annotated}, "ospa2")
    reading = settings_of(
        "ospa2", columns=columns, scale=scale, skipped_frames=skipped_frames, time_tolerance=time_tolerance
    )
    with (
        open_table(tracks, "tracks", reading) as estimated,
        open_table(truth, "truth", reading, may_have_dates=not estimated.has_numbered_frames) as true,
    ):
        return with_dates(*score_tables(true, estimated, evaluation, reading, threads))


def read(
    path: PathLike, kind: Literal["detections", "truth", "tracks"] | None = None, **options: Any
) -> pd.DataFrame:
    """Load a table as the commands read it, sorted by frame and indexed by data row.

    `options` are the reading keys: columns, scale, frame_range, skipped_frames, time_tolerance, encoding,
    delimiter and decimal. A table of what sensors measured also needs `model`, with its `sensors`.
    """
    if (model := options.pop("model", None)) is not None:
        validated(Reading, options | {"columns": None}, "read")
        return load_table(path, kind, settings_of("read", model=model, **options))
    return load_table(path, kind, validated(Reading, options, "read"))

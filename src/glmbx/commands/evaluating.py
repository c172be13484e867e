"""Scoring a table of tracks against the truth."""

from contextlib import ExitStack
from functools import partial

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from glmbx.config.evaluation import Evaluation
from glmbx.config.reading import Reading
from glmbx.core.frame import Recording
from glmbx.errors import InputError
from glmbx.files.atomic import PathLike, atomic_path
from glmbx.io.parents import lineage_if_sound, read_lineage
from glmbx.io.progress import with_progress
from glmbx.io.sheets.identities import NO_ID
from glmbx.io.tables import Table, calendar_of_both, in_same_space, on_one_calendar, open_table, write_csv
from glmbx.io.time.calendar import Calendar, with_dates
from glmbx.metrics.comparison import Comparison
from glmbx.metrics.identity.divisions import LineageScores, lineage_scores
from glmbx.metrics.identity.links import LinkScores, link_scores
from glmbx.metrics.identity.scores import MOST_IDENTITY_ROWS, IdentityScores
from glmbx.metrics.means import power_mean
from glmbx.metrics.ospa.scores import GOSPA

SAMPLE_FRAMES = 50
SAMPLE_ROWS = 20_000
LEAST_AGREEMENT = 0.9

Nodes = tuple[pd.DataFrame, pd.DataFrame]
"""Of the truth and of the tracks: the frame, the track and the detection of each row that has one."""


def evaluate_files(
    truth: PathLike,
    tracks: PathLike,
    output: PathLike | None,
    evaluation: Evaluation,
    reading: Reading,
    *,
    detections: PathLike | None = None,
    threads: int | None = None,
    identity: bool | None = None,
) -> str:
    """Write a row of scores a frame, and return a summary. `detections` is a file with known ids.

    `identity` says whether to add MOTA, IDF1 and HOTA. By default that follows the size of the truth.
    """
    with ExitStack() as stack:
        temporary = stack.enter_context(atomic_path(output)) if output else None
        estimated = stack.enter_context(open_table(tracks, "tracks", reading, with_parents=True))
        opened = partial(open_table, with_parents=True, may_have_dates=not estimated.has_numbered_frames)
        true = known = stack.enter_context(opened(truth, "truth", reading))
        true, estimated = on_one_calendar(true, estimated)
        nodes: Nodes | None = None
        if detections:
            known = stack.enter_context(opened(detections, "detections", reading, with_ids=True))
            nodes = _annotated(*_checked_rows(*on_one_calendar(known, estimated)), evaluation.annotated)
        elif _took_rows_of(*in_same_space(true, estimated)):
            rows = _rows_taken(true, "row"), _rows_taken(estimated, "detection")
            nodes = _annotated(*rows, evaluation.annotated)
        links = link_scores(*nodes) if nodes else None
        has_own_lineage = bool(known.parent_column)
        mothers = _mothers(known if has_own_lineage else true, estimated)
        comparison, calendar = _compared(true, estimated, evaluation, reading)
        scores = comparison.scores(threads)
        lines = [_summary(scores, evaluation, links)]
        if identity is None and len(true) > MOST_IDENTITY_ROWS:
            lines.append("MOTA, IDF1 and HOTA are not scored for so many rows, unless you give --identity")
        elif identity is not False and len(scores):
            lines.append(_identity_summary(comparison.identity_scores(threads)))
        if mothers and (nodes and has_own_lineage):
            lines.append(_lineage_summary(lineage_scores(*nodes, *mothers), "by their detections"))
        elif mothers and identity is not False and (identity or len(true) <= MOST_IDENTITY_ROWS):
            matched = comparison.matched_nodes(threads)
            lines.append(_lineage_summary(lineage_scores(*matched, *mothers), "within the cutoff"))
        if temporary:
            write_csv(with_dates(scores, calendar, as_text=True), temporary)
    return "\n".join(lines)


def score_tables(
    truth: Table, tracks: Table, evaluation: Evaluation, reading: Reading, threads: int | None
) -> tuple[pd.DataFrame, Calendar | None]:
    """OSPA, OSPA(2) and GOSPA at every frame, and the calendar of their times."""
    comparison, calendar = _compared(*on_one_calendar(truth, tracks), evaluation, reading)
    return comparison.scores(threads), calendar


def _compared(
    truth: Table, tracks: Table, evaluation: Evaluation, reading: Reading
) -> tuple[Comparison, Calendar | None]:
    calendar = calendar_of_both(truth, tracks)
    true, estimated = map(_recording, in_same_space(truth, tracks))
    Comparison(true, estimated, evaluation, reading).warn_of_doubts(truth.source, truth.shown)
    counted = true._replace(frames=lambda *span: with_progress(true.frames(*span), "scoring", len(truth)))
    return Comparison(counted, estimated, evaluation, reading), calendar


def _recording(table: Table) -> Recording:
    recording = table.recording()
    return recording.mapped(table.projection.in_space) if table.projection else recording


def _took_rows_of(truth: Table, tracks: Table) -> bool:
    """Whether `detection` counts the truth's rows: if so, it nearly always names the nearest one."""
    if "detection" not in tracks.column_names:
        return False
    agreeing = total = frames = 0
    for frame in tracks.frames():
        taken = frame.take(frame.columns["detection"] >= 0)
        for true in filter(len, truth.frames(frame.time, np.nextafter(frame.time, np.inf))):
            nearest = true.columns["row"][KDTree(true.position).query(taken.position)[1]]
            agreeing += int(np.sum(nearest == taken.columns["detection"]))
        total, frames = total + len(taken), frames + bool(len(taken))
        if total >= SAMPLE_ROWS or frames >= SAMPLE_FRAMES:
            break
    return agreeing > LEAST_AGREEMENT * total


def _checked_rows(known: Table, tracks: Table) -> Nodes:
    if "track" not in known.column_names:
        raise InputError(f"{known.source}: link F1 needs a column of ids; name it with --column track=NAME")
    if "detection" not in tracks.column_names:
        raise InputError(f"{tracks.source}: link F1 needs the column 'detection', as `glmbx track` writes it")
    rows, taken = _rows_taken(known, "row"), _rows_taken(tracks, "detection")
    strays = taken[taken["detection"].map(rows.set_index("detection")["frame"]) != taken["frame"]]
    if len(strays):
        row, time = strays["detection"].iloc[0], known.shown(strays["frame"].iloc[0])
        raise InputError(
            f"{tracks.source} was not made from {known.source}: data row {row} is not in frame {time} there"
        )
    return rows[rows["track"] != NO_ID], taken


def _annotated(true: pd.DataFrame, taken: pd.DataFrame, annotated: str | None) -> Nodes:
    column = "frame" if annotated == "frames" else "detection"
    return true, taken[taken[column].isin(true[column])] if annotated else taken


def _mothers(truth: Table, tracks: Table) -> tuple[pd.Series, pd.Series] | None:
    """The parent of each track of both, if the truth has a lineage. The tracks need none."""
    true = read_lineage(truth) if tracks.parent_column else lineage_if_sound(truth)
    if true is None:
        return None
    estimated = lineage_if_sound(tracks)
    return true["parent"], pd.Series(dtype=np.int64) if estimated is None else estimated["parent"]


def _rows_taken(table: Table, column: str) -> pd.DataFrame:
    times, ids, rows = ([np.empty(0, np.int64)] for _ in range(3))
    for frame in filter(len, table.frames()):
        times.append(np.full(len(frame), frame.time))
        ids.append(frame.columns["track"])
        rows.append(frame.columns[column])
    taken = pd.DataFrame(
        {"frame": np.concatenate(times), "track": np.concatenate(ids), "detection": np.concatenate(rows)}
    )
    return taken[taken["detection"] >= 0]


def _summary(scores: pd.DataFrame, evaluation: Evaluation, links: LinkScores | None) -> str:
    if scores.empty:
        return "Neither table has any rows, so there is nothing to score"
    mean = scores.mean()
    lines = [
        f"{len(scores):,} frames; cutoff {evaluation.cutoff:g}, order {evaluation.order:g}, "
        f"window {evaluation.window}, convention {evaluation.convention}"
        + (f"; annotated {evaluation.annotated} only" if evaluation.annotated else ""),
        f"mean count    {mean['true_count']:,.1f} true, {mean['estimated_count']:,.1f} estimated",
    ]
    for label, metric in (("mean OSPA", "ospa"), ("mean OSPA(2)", "ospa2")):
        parts = ", ".join(
            f"{part} {mean[f'{metric}_{part}']:.4g}" for part in ("localisation", "cardinality")
        )
        lines.append(f"{label:13} {mean[metric]:.4g} ({parts})")
    total, *others = (power_mean(scores[name], evaluation.order) for name in GOSPA)
    label = {1.0: "mean GOSPA", 2.0: "RMS GOSPA"}.get(evaluation.order, "p-mean GOSPA")
    lines.append(
        "{:13} {:.4g} (localisation {:.4g}, missed {:.4g}, false {:.4g})".format(label, total, *others)
    )
    if links is None:
        lines.append("links         not scored: give the detections with their known ids as --detections")
    else:
        lines.append(
            f"link F1       {links.f1:.4f} (precision {links.precision:.4f}, recall {links.recall:.4f}; "
            f"{links.true_links:,} true links)"
        )
    return "\n".join(lines)


def _lineage_summary(scores: LineageScores, matching: str) -> str:
    return (
        f"division F1   {scores.division_f1:.4f} ({scores.shared_divisions:,} right of "
        f"{scores.estimated_divisions:,} found; {scores.true_divisions:,} true)\n"
        f"LNK           {scores.lnk:.4f} (rows matched {matching})"
    )


def _identity_summary(scores: IdentityScores) -> str:
    return (
        f"MOTA          {scores.mota:.4f} (identity switches {scores.switches:,}, missed {scores.missed:,}, "
        f"false {scores.false:,})\n"
        f"IDF1          {scores.idf1:.4f}\n"
        f"HOTA          {scores.hota:.4f} (detection {scores.detection_accuracy:.4f}, "
        f"association {scores.association_accuracy:.4f})"
    )

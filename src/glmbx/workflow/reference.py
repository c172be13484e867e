"""Published runs: the summaries and figures in results/reference/, which are small enough to commit."""

import logging
import shutil
from pathlib import Path

from glmbx.errors import InputError
from glmbx.files.text import write_text
from glmbx.workflow.files import (
    DIAGNOSTICS,
    JOBS,
    REFERENCE,
    SCORES,
    SETTINGS,
    SNAPSHOTS,
    SUMMARY,
    SWEEP,
    TIMINGS,
)
from glmbx.workflow.provenance import without_folders
from glmbx.workflow.stages.draw import draw_folder

MAX_BYTES = 5 * 10**6
# A figure's larger tables only repeat the summaries, and a redraw makes them again.
MAX_NUMBERS_BYTES = 20_000


def publish(folder: Path) -> None:
    """Copy a finished run's summaries and figures to the reference folder of the same name."""
    figures = [path for path in folder.glob("figures/[!.]*") if path.suffix in (".png", ".pdf")]
    if not (folder / SETTINGS).exists() or not figures:
        raise InputError(f"{folder}: has no finished run to publish")
    figures += [path for path in folder.glob("figures/[!.]*.csv") if path.stat().st_size <= MAX_NUMBERS_BYTES]
    summaries = [
        folder / name for name in (SCORES, DIAGNOSTICS, TIMINGS, JOBS, SNAPSHOTS, SWEEP, SUMMARY, SETTINGS)
    ]
    paths = [path for path in summaries if path.exists()] + figures
    size = sum(path.stat().st_size for path in paths)
    if size > MAX_BYTES:
        raise InputError(
            f"{folder}: {size / 1e6:.1f} MB to publish is above the limit of {MAX_BYTES / 1e6:g} MB"
        )
    target = _published(folder)
    if not (target / SETTINGS).exists() and any(path.is_file() for path in target.glob("*")):
        raise InputError(
            f"{target}: holds other results than an experiment's; give the experiment another name"
        )
    shutil.rmtree(target, ignore_errors=True)
    (target / "figures").mkdir(parents=True)
    for path in paths:
        shutil.copyfile(path, target / path.relative_to(folder))
    write_text(target / SETTINGS, without_folders((folder / SETTINGS).read_text(encoding="utf-8")))
    logging.getLogger("glmbx").info("Published %.1f MB to %s", size / 1e6, target)


def redraw(
    folder: Path, shipped: Path = REFERENCE, style: Path | None = None, unit: str | None = None
) -> None:
    """Draw into `folder`, from its own summaries, or those published beside it, or those in `shipped`."""
    for summaries in (folder, _published(folder), shipped / folder.name):
        if (summaries / SETTINGS).exists():
            draw_folder(summaries, folder / "figures", style=style, unit=unit)
            logging.getLogger("glmbx").info("Drew %s from %s", folder / "figures", summaries)
            return
    raise InputError(f"{folder}: no summaries here or in {_published(folder)}; run the experiment first")


def _published(folder: Path) -> Path:
    return folder.parent / REFERENCE.name / folder.name

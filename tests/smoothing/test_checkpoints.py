"""A stream that is restored from its arrays is the stream that made them."""

import logging
import warnings
from functools import partial

import numpy as np
import pytest
from support.model_kinds import KINDS, SHIFT_FRAME, scene

from glmbx.config.filter import Filter
from glmbx.filtering.density.checkpoint import export_density
from glmbx.filtering.density.product import Density
from glmbx.io.formats.arrays import load_arrays, save_arrays
from glmbx.tracking.stream import TrackStream

# Each step writes these before it reads them, so a checkpoint need not hold them.
SCRATCH = {
    "GlmbFilter": {"reported_nodes", "reported_tracks", "last_first_row", "group_counts"},
    "PoissonIntensity": {"_views", "_radar_maps"},
    "ScanPreparation": {"_loaded", "shift"},
    "Stopwatch": {"seconds"},
}


def fields(item, path="stream", owners=()):
    """Every value that the package's objects hold, by its path, whether or not `state` knows of it."""
    if any(item is owner for owner in owners):
        return {}
    if isinstance(item, Density):
        parts = export_density(item)
    elif isinstance(item, np.ndarray) and item.dtype.names:
        parts = {name: item[name] for name in item.dtype.names}
    elif isinstance(item, dict | list | tuple):
        parts = item if isinstance(item, dict) else dict(enumerate(item))
    elif type(item).__module__.startswith("glmbx") and hasattr(item, "__dict__"):
        scratch = SCRATCH.get(type(item).__name__, ())
        parts = {name: value for name, value in vars(item).items() if name not in scratch}
    else:
        return {path: item}
    found = [fields(value, f"{path}.{name}", (*owners, item)) for name, value in parts.items()]
    return {name: value for each in found for name, value in each.items()}


def ending(stream, caplog):
    """The last smoothed frames, the notices and the warnings."""
    caplog.clear()
    with (
        caplog.at_level(logging.INFO, "glmbx"),
        warnings.catch_warnings(record=True, action="always") as caught,
    ):
        frames = stream.finish()
        stream.warn()
    return list(map(vars, frames)), caplog.messages, [str(warning.message) for warning in caught]


@pytest.mark.parametrize("kind", KINDS)
def test_a_stream_that_is_restored_again_and_again_holds_and_reports_the_same(
    kind, caplog, tmp_path, monkeypatch
):
    monkeypatch.setattr("glmbx.filtering.truncation_loss.LEAST_COUNT", 0)
    monkeypatch.setattr("glmbx.filtering.truncation_loss.LEAST_SHARE", 0)
    model, frames = scene(kind)
    make_stream = partial(
        TrackStream, model, Filter(max_components=2, smoothing_lag=3), smooth=True, threads=1
    )
    unbroken, resumed = make_stream(), make_stream()
    for number, frame in enumerate(frames):
        if number in (0, 1, SHIFT_FRAME + 1, 20):
            save_arrays(tmp_path / "state.h5", "checkpoint", resumed.state())
            resumed = make_stream()
            resumed.restore(load_arrays(tmp_path / "state.h5", "checkpoint"))
            np.testing.assert_equal(fields(resumed), fields(unbroken))
        pushed = [[list(map(vars, part)) for part in stream.push(frame)] for stream in (resumed, unbroken)]
        np.testing.assert_equal(*pushed)
    _, notices, warned = expected = ending(unbroken, caplog)
    np.testing.assert_equal(ending(resumed, caplog), expected)
    assert any("max_components" in warning for warning in warned) or kind == "divisions"
    if kind in ("plain", "attributes"):
        assert f"at {SHIFT_FRAME}. The tracks follow it" in notices[-1]
        assert ("rows are left out" in notices[0]) == (kind == "attributes")

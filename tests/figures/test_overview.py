"""Results that are too large for lines."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from support.commands import refusal, run


@pytest.fixture
def drawn(tmp_path, monkeypatch):
    """A table of objects that circle the origin, and a list that receives each figure as it is saved."""
    figures, save = [], Figure.savefig
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("glmbx.commands.plotting.MOST_LINE_ROWS", 1000)
    monkeypatch.setattr("glmbx.commands.plotting.MOST_HELD_ROWS", 2000)
    monkeypatch.setattr(Figure, "savefig", lambda *a, **k: (figures.append(a[0]), save(*a, **k)))
    x, y = np.random.default_rng(0).uniform(-50, 50, (2, 60_000))
    table = pd.DataFrame({"frame": np.arange(60_000) // 6000, "track": np.arange(60_000), "x": x, "y": y})
    table.assign(vx=-y, vy=x).to_parquet("tracks.parquet")
    return figures


@pytest.mark.parametrize("view", ["", "--view -40 40 -50 50"])
def test_the_map_has_the_density_and_the_flow(drawn, view):
    run(f"plot tracks.parquet -o map.png {view}")
    axes = drawn[0].axes[0]
    arrows = axes.collections[0]
    assert np.ma.median(axes.images[0].get_array()) == pytest.approx(0.6, rel=0.05)
    np.testing.assert_allclose([arrows.U, arrows.V], [-arrows.Y, arrows.X], atol=1.5)


def test_one_axis_is_mapped_against_time_and_an_animation_is_refused(drawn):
    run("plot tracks.parquet -o map.png --column y=none")
    assert drawn[0].axes[0].get_xlabel() == "Frame"
    assert "--frames or --view" in refusal("plot tracks.parquet -o map.gif")

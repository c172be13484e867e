import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from PIL import Image

from glmbx.errors import InputError
from glmbx.figures.canvas import colours_of, styled
from glmbx.figures.curves import plot_cardinality, plot_cost, plot_ospa2
from glmbx.figures.density import plot_density
from glmbx.figures.style import read_style, using_style
from glmbx.figures.sweep import plot_sweep
from glmbx.figures.tracks import plot_closeup, plot_tracks

TRACKS = pd.DataFrame(
    {"frame": [2, 1, 1, 2, 3], "track": [0, 0, 1, 1, 1], "x": [1, 0, 5, 5, 5], "y": range(5)}
)


@pytest.fixture
def saved(monkeypatch):
    """The figures that reach the disk."""
    figures, savefig = [], Figure.savefig

    def record(figure, *args, **options):
        figures.append(figure)
        savefig(figure, *args, **options)

    monkeypatch.setattr(Figure, "savefig", record)
    return figures


def lines(axes):
    return {line.get_label(): list(line.get_ydata()) for line in axes.lines}


def test_both_formats_are_written_and_a_redraw_is_the_same_file(tmp_path):
    scores = pd.DataFrame({"frame": [1, 2], "estimated_count": [3, 4]})
    plot_cardinality(scores, tmp_path / "a.b")
    plot_cardinality(scores, tmp_path / "again")
    assert Image.open(tmp_path / "a.b.png").format == "PNG"
    assert (tmp_path / "a.b.pdf").read_bytes() == (tmp_path / "again.pdf").read_bytes()


def test_curves_show_the_columns_that_hold_values(tmp_path, saved):
    scores = pd.DataFrame(
        {"frame": [1, 2], "true_count": np.nan, "estimated_count": [3, 4], "ospa2": 2, "ospa2_smoothed": 1}
    )
    plot_cardinality(scores, tmp_path / "count")
    assert lines(saved[-1].axes[0]) == {"Estimated": [3, 4]}
    plot_ospa2(scores, tmp_path / "ospa2")
    assert lines(saved[-1].axes[0]) == {"Filtered": [2, 2], "Smoothed": [1, 1]}


@pytest.mark.parametrize(
    "plot",
    [
        plot_cardinality,
        plot_ospa2,
        plot_cost,
        lambda table, stem: plot_sweep(table, ["seed"], stem),
        lambda table, stem: plot_closeup(table, table, stem),
        lambda table, stem: plot_density([], None, np.empty((0, 2, 2)), [(0, 1), (0, 1)], stem),
    ],
)
def test_an_empty_table_gives_a_figure_that_says_so(tmp_path, saved, plot):
    plot(TRACKS[:0], tmp_path / "empty")
    assert saved[-1].axes[0].texts[0].get_text().startswith("No ")


def test_density_is_per_square_kilometre_on_one_scale(tmp_path, saved):
    true = np.zeros((1, 4, 2))
    true[0, 3, 0] = 5
    plot_density([7], true, 2 * true, [(0, 400), (0, 200)], tmp_path / "density", unit="m")
    left, right = (axes.images[0] for axes in saved[-1].axes[:2])
    assert left.get_array()[0, 3] == pytest.approx(500)
    assert left.get_clim() == right.get_clim() == pytest.approx((0, 1000))


def test_density_without_truth_has_one_panel_a_frame(tmp_path, saved):
    plot_density(range(5), None, np.zeros((5, 2, 2)), [(0, 1)] * 3, tmp_path / "density")
    titles = sorted(axes.get_title() for axes in saved[-1].axes if axes.images)
    assert titles == [f"Estimated, frame {frame}" for frame in range(5)]


def test_a_sweep_shows_the_mean_and_range_and_leaves_text_alone(tmp_path, saved):
    text = r"$\nonsense{$"
    table = pd.DataFrame({"a": [text, text, "b", "b"], "b": text, "seed": [1, 2] * 2, "ospa2": [1, 3, 4, 8]})
    plot_sweep(table, ["a", "b", "seed"], tmp_path / "sweep")
    (axes,) = saved[-1].axes
    mean, (lowest, highest), _ = axes.containers[0]
    assert [list(line.get_ydata()) for line in (lowest, mean, highest)] == [[1, 4], [2, 6], [3, 8]]
    assert axes.get_xticklabels()[0].get_text() == text


def test_tracks_are_drawn_in_time_order_and_a_wild_detection_does_not_set_the_view(tmp_path, saved):
    plot_tracks(TRACKS, pd.DataFrame({"frame": [1, 2], "x": [1, 1e9], "y": 0}), tmp_path / "tracks.png")
    axes = saved[-1].axes[0]
    assert axes.collections[1].get_segments()[0].tolist() == [[0, 1], [1, 0]]
    assert axes.get_xlim()[1] < 10


@pytest.mark.parametrize(("rows", "pictures"), [(5, 3), (0, 1)])
def test_an_animation_has_a_picture_a_frame(tmp_path, rows, pictures):
    plot_tracks(TRACKS[:rows], TRACKS[:rows], tmp_path / "tracks.gif")
    with Image.open(tmp_path / "tracks.gif") as animation:
        assert animation.n_frames == pictures


def test_an_unknown_format_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"\.gif"):
        plot_tracks(TRACKS, None, tmp_path / "tracks.mp4")


def test_a_figures_numbers_lie_beside_it(tmp_path, saved):
    true = np.arange(8).reshape(1, 4, 2)
    plot_density([7], true, 2 * true, [(0, 400), (0, 200)], tmp_path / "density", unit="m")
    cells = pd.read_csv(tmp_path / "density.csv")
    assert cells.iloc[-2].tolist() == pytest.approx([7, 0.35, 0.05, 600, 1200])
    assert saved[-1].axes[0].images[0].get_array()[0, 3] == pytest.approx(600)

    table = pd.DataFrame({"scenario.clutter_rate": [5, 5, 9, 9], "seed": [1, 2] * 2, "ospa2": [1, 3, 4, 8]})
    plot_sweep(table, list(table)[:2], tmp_path / "sweep", unit="m")
    assert pd.read_csv(tmp_path / "sweep.csv").to_numpy().tolist() == [[5, 2, 1, 3], [9, 6, 4, 8]]
    (axes,) = saved[-1].axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == (
        "False detections a frame",
        "Mean OSPA(2), filtered (m)",
    )


def test_a_style_file_is_obeyed(tmp_path, saved):
    style = tmp_path / "paper.mplstyle"
    lines = ["figure.figsize: 4, 3", "savefig.dpi: 50", "font.size: 7", "axes.spines.top: True  # a box"]
    style.write_text("\n".join([*lines, "axes.grid: False", "axes.prop_cycle: cycler(color=['ff0000'])"]))
    with using_style(style):
        plot_ospa2(pd.DataFrame({"frame": [1, 2], "ospa2": 2}), tmp_path / "ospa2")
    assert Image.open(tmp_path / "ospa2.png").size == (200, 150)
    assert (255, 0, 0, 255) in map(tuple, np.reshape(Image.open(tmp_path / "ospa2.png"), (-1, 4)))
    (axes,) = saved[-1].axes
    assert axes.xaxis.label.get_size() == 7
    assert axes.spines["top"].get_visible()
    assert not axes.get_xgridlines()[0].get_visible()


def test_no_track_is_grey_like_the_detections_unless_a_style_asks(tmp_path):
    ids = np.arange(200)
    with styled(1, 1):
        assert np.ptp(colours_of(ids)[:, :3], axis=1).min() > 0.2
    (tmp_path / "style").write_text("axes.prop_cycle: cycler(color=['000000', 'ff0000'])")
    with using_style(tmp_path / "style"), styled(1, 1):
        assert set(map(tuple, colours_of(ids))) == {(0, 0, 0, 1), (1, 0, 0, 1)}


@pytest.mark.parametrize(
    ("line", "message"), [("font.sise: 7", "line 1: 'font.sise'"), ("font.size: x", "float")]
)
def test_a_faulty_style_is_refused(tmp_path, line, message):
    (tmp_path / "style").write_text(line)
    with pytest.raises(InputError, match=message):
        read_style(tmp_path / "style")

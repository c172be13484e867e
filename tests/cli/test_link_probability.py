import numpy as np
import pandas as pd
import pytest
import yaml
from PIL import Image
from support.commands import SPOTS, SPOTS_MODEL, refusal, run

import glmbx
from glmbx.core.frame import Frame
from glmbx.figures.tracks import LINK_COLOURS
from glmbx.metrics.identity.tally import LinkTally

TRACKS = pd.DataFrame(
    {"frame": range(4), "track": 0, "x": [0.0, 1, 2, 3], "y": 0.0, "detection": [0, 1, -1, 2]}
).assign(link_probability=[np.nan, 1, np.nan, 0.5])


@pytest.fixture(autouse=True)
def tracks_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TRACKS.to_csv("tracks.csv", index=False)


def test_it_survives_each_format():
    run("convert tracks.csv tracks.h5")
    run("convert tracks.h5 again.csv")
    pd.testing.assert_frame_equal(pd.read_csv("again.csv"), TRACKS)
    np.testing.assert_array_equal(glmbx.read("tracks.h5")["link_probability"], TRACKS["link_probability"])


def test_tallies_add_up():
    tally = LinkTally.of(Frame(0, np.zeros((4, 2)), {name: TRACKS[name].to_numpy() for name in TRACKS}))
    links = "Of 4 links, 25.0% are expected to be wrong."
    assert (tally + tally).summary(10) == f"{links} Detections in no track: 4 (40.0%)."
    assert (tally + tally).summary(10, sensors=2) == links


def test_the_summary_is_that_of_the_written_tracks(tmp_path):
    (tmp_path / "model.yaml").write_text(yaml.safe_dump({"model": SPOTS_MODEL}))
    said = run(f"track {SPOTS} -o made.csv --config model.yaml --smooth")
    tracks = pd.read_csv("made.csv")
    assert f"in no track: {len(pd.read_csv(SPOTS)) - (tracks['detection'] >= 0).sum():,} " in said


@pytest.mark.parametrize("suffix", ["png", "gif"])
def test_a_plot_is_coloured_by_it(suffix):
    run(f"plot tracks.csv -o links.{suffix} --color link_probability")
    with Image.open(f"links.{suffix}") as picture:
        picture.seek(getattr(picture, "n_frames", 1) - 1)
        pixels = np.array(picture.convert("RGB"), int)
    doubtful = np.abs(pixels - LINK_COLOURS(0.5, bytes=True)[:3]).max(axis=2) < 40
    assert doubtful.any(axis=0).mean() > 0.4  # two of the three steps, which the colour bar alone is not


def test_a_plot_by_it_needs_the_column():
    TRACKS.drop(columns="link_probability").to_csv("old.csv", index=False)
    assert "no column 'link_probability'" in refusal("plot old.csv -o links.png --colour link_probability")

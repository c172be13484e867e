import re
import runpy
import shutil
from pathlib import Path

import pandas as pd
import pytest
from support.commands import run
from support.experiments import SNAKEFILE, run_directly, write_experiment

EXAMPLES = SNAKEFILE.parent / "examples"


@pytest.mark.slow
def test_a_catalogue_is_kept_and_fragments_are_found(capsys):
    runpy.run_path(EXAMPLES / "orbits.py")["main"](objects=40, fragments=5, hours=2)
    pattern = r"(?s)([\d.]+)% have .* (\d+) fragments .* (\d+) were found, in (\d+)"
    right, seen, found, tracks = map(float, re.search(pattern, capsys.readouterr().out).groups())
    assert right > 98
    assert 0 < seen == found == tracks


@pytest.mark.slow
def test_recorded_radar_goes_from_plots_to_diagnostics_and_a_picture(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(EXAMPLES, "examples")
    manual = (SNAKEFILE.parent / "docs" / "radar.md").read_text()
    printed = "".join(map(run, re.findall(r"(?m)^glmbx (.*)", manual)))
    bias = re.search(r"name: east.*?bias: {bearing: ([\d.]+), range: ([\d.]+)}", printed).groups()
    assert list(map(float, bias)) == pytest.approx([0.4, 250], rel=0.1)
    assert "Sensor north: " in printed
    assert (tmp_path / "tracks.png").stat().st_size > 10_000


def test_orbits_are_tracked_from_their_experiment_file(tmp_path):
    base = {
        "extends": str(EXAMPLES / "orbits.yaml"),
        "scenario": {"initial_objects": 200, "clutter_rate": 10},
    }
    last = pd.read_csv(run_directly(write_experiment(tmp_path, base=base)) / "scores.csv").iloc[-1]
    assert last["true_count"] == 200
    assert last["ospa2"] < 0.2


def test_the_page_on_the_live_tracker_can_be_followed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(EXAMPLES, "examples")
    (code,) = re.findall(r"(?s)```python\n(.*?)```", (SNAKEFILE.parent / "docs" / "live.md").read_text())
    Path("live.py").write_text(code)
    names = runpy.run_path("live.py")
    assert names["smoothed"]["frame"].unique().tolist() == sorted(names["spots"]["frame"].unique())

"""The HTML view, in a real browser. A second page holds it in a frame, and works it as a user would."""

import html
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support.commands import refusal, run

from glmbx.figures import excerpt, page

BROWSER = shutil.which("chromium") or shutil.which("google-chrome")
MARKUP = """</script><img src=x onerror="document.title='broken'"><!-- @SCRIPT@ &amp;"""
DRIVER = """<iframe src="view.html" width="900" height="700"></iframe><pre></pre><script>
onload = () => {
  const view = frames[0], get = (id) => view.document.getElementById(id), scene = get("scene"), seen = {};
  const box = scene.getBoundingClientRect();
  const middle = {clientX: box.width / 2, clientY: box.top + box.height / 2};
  const status = () => get("status").textContent;
  const slide = (stop) => { get("time").value = stop; get("time").dispatchEvent(new view.Event("input")); };
  const pixels = () => scene.getContext("2d").getImageData(0, 0, scene.width, scene.height).data.buffer;
  const blue = () => new Uint32Array(pixels()).filter((pixel) => pixel === 0xFFB27200).length;
  try { %s } catch (error) { seen.error = String(error); }
  document.querySelector("pre").textContent = JSON.stringify(seen);
};
</script>"""


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def in_browser(steps):
    if not BROWSER:
        pytest.fail("CI needs chromium") if os.environ.get("CI") else pytest.skip("needs chromium")
    Path("driver.html").write_text(DRIVER % steps)
    flags = (
        "--headless --no-sandbox --disable-gpu --disable-background-networking --allow-file-access-from-files"
    )
    offline = ["--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={Path('profile').absolute()}"]
    command = [BROWSER, *flags.split(), *offline, "--dump-dom", Path("driver.html").absolute().as_uri()]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    seen = json.loads(html.unescape(re.search(r"<pre>(.*?)</pre>", shown, re.DOTALL)[1]))
    assert "error" not in seen
    return seen


def lattice(side, frames):
    """Objects 10 apart that pass their places in the middle frame."""
    frame, x, y = np.indices((frames, side, side)).reshape(3, -1)
    moved = 10.0 * x + 0.4 * (frame - frames // 2)
    return pd.DataFrame({"frame": frame, "track": x * side + y, "x": moved, "y": 10.0 * y})


def scene_of(path):
    return json.loads(re.search(r'type="application/json">(.*?)</script>', Path(path).read_text())[1])


def test_a_small_result_is_shown_whole_and_the_users_markup_stays_text():
    table = lattice(5, 11).query("frame < 9 or track > 4")
    name = "<img src=x onerror=alert(1)> & co.csv"
    table.assign(track=table["track"].astype(str).replace("12", MARKUP)).to_csv(name, index=False)
    run(f"plot '{name}' --detections '{name}' -o view.html")
    assert not re.search(r"https?:|src=\"", Path("view.html").read_text())
    seen = in_browser("""
        seen.first = status(); seen.blue = blue();
        scene.dispatchEvent(new view.PointerEvent("pointermove", middle));
        seen.tip = get("tip").textContent;
        slide(10); seen.last = status(); seen.frame = get("frame").textContent;
        slide(5);
        for (let k = 0; k < 10; k++)
          scene.dispatchEvent(new view.WheelEvent("wheel", {deltaY: -1, ...middle}));
        seen.near = status();
        seen.titles = [view.document.title, get("title").textContent];
        seen.images = view.document.images.length;
    """)
    assert "25 tracks and 25 detections" in seen["first"] and seen["blue"] > 20
    assert "20 tracks" in seen["last"] and seen["frame"] == "Frame 10" and " 1 tracks" in seen["near"]
    assert seen["tip"] == f"Track {MARKUP}" and seen["titles"] == [name, name] and seen["images"] == 0


def test_a_large_result_is_a_map_whose_parts_hold_their_tracks(monkeypatch):
    monkeypatch.setattr(excerpt, "MOST_TRACK_ROWS", 20_000)
    table = lattice(60, 80)
    table.to_parquet("tracks.parquet")
    run("plot tracks.parquet --detections tracks.parquet -o view.html")
    seen = in_browser("""
        seen.whole = status(); seen.unzoomed = blue();
        get("views").children[1].click(); seen.part = status(); seen.blue = blue();
        slide(1000); seen.later = status();
    """)
    scene = scene_of("view.html")
    (left, bottom), (right, top) = scene["origin"] + np.reshape(scene["parts"][0], (2, 2)) * scene["sides"]
    there = table[
        table["x"].between(left - 1e-6, right + 1e-6) & table["y"].between(bottom - 1e-6, top + 1e-6)
    ]
    assert "The map shows 3,600 objects" in seen["whole"] and seen["unzoomed"] == 0 < seen["blue"]
    assert int(re.search(r"In view: (\d+) tracks", seen["part"])[1]) >= (there["frame"] == 30).sum() > 30
    assert "in frame 79. Single tracks are held in the numbered parts, from frame 0 to 59" in seen["later"]


def test_the_fullest_page_is_under_fifty_megabytes():
    """Each row is a track of its own, in the most frames, with dates and the longest names that are kept."""
    bytes_a_row, bytes_a_frame = 8 + 4 + 8 + 1, 2 * 4
    packed = bytes_a_row * excerpt.MOST_TRACK_ROWS + 8 * excerpt.MOST_DETECTION_ROWS
    packed += excerpt.MAPS * excerpt.MOST_CELLS**2 + bytes_a_frame * 2 * excerpt.MOST_FRAMES
    assert packed * 4 / 3 + page.MOST_NAME_BYTES + 40 * 2 * excerpt.MOST_FRAMES < 49e6
    table = lattice(30, 40).assign(link_probability=0.5)
    table.assign(track=table.index).to_parquet("tracks.parquet")
    run("plot tracks.parquet -o view.html --colour link_probability")
    assert Path("view.html").stat().st_size < bytes_a_row * len(table) * 4 / 3 + 20_000


@pytest.mark.parametrize("options", ["--view 95 205 -5 105", "--column y=none --view 0 80 95 205"])
def test_a_chosen_view_keeps_within_the_budget_by_holding_fewer_frames(monkeypatch, options):
    monkeypatch.setattr(excerpt, "MOST_TRACK_ROWS", 5000)
    lattice(30, 80).to_parquet("tracks.parquet")
    run(f"plot tracks.parquet -o view.html {options}")
    scene = scene_of("view.html")
    assert len(scene["parts"]) == 1 and 2500 < len(scene["places"]) * 3 / 16 <= 5001


def test_an_empty_result_gives_a_page_and_too_wide_a_view_an_error(monkeypatch):
    lattice(3, 3)[:0].to_csv("empty.csv", index=False)
    run("plot empty.csv -o view.html")
    assert scene_of("view.html")["times"] == []
    monkeypatch.setattr(excerpt, "MOST_TRACK_ROWS", 5)
    lattice(3, 3).to_csv("tracks.csv", index=False)
    assert "too many rows" in refusal("plot tracks.csv -o view.html --view -9 99 -9 99")

"""Dates, stamped rows and dropped frames, from the table to the tracks."""

import logging
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support.commands import refusal, run
from support.gliders import gliders

import glmbx

pytestmark = pytest.mark.filterwarnings("error::glmbx.InputWarning")

START = pd.Timestamp("2031-03-30T00:50:00")
CLOCKS = {
    "milliseconds": lambda frame: 40 * frame,
    "hours": lambda frame: frame / 12,
    "Unix time": lambda frame: 1.9e9 + frame / 25,
    "nanoseconds": lambda frame: START.as_unit("ns") + pd.to_timedelta(frame * 10**9 // 30, "ns"),
    "into summer time": lambda frame: START.tz_localize("Europe/London") + pd.to_timedelta(frame, "min"),
    "durations": lambda frame: pd.to_timedelta(frame * 250, "ms"),
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def tracked():
    rows = gliders(objects=6).query("frame != 14")
    return rows, glmbx.track(rows, smooth=True)


def framed(rows, kind="detections", **options):
    rows.to_csv("a.csv", index=False)
    return glmbx.read("a.csv", kind, **options).sort_index()


@pytest.mark.parametrize("clock", CLOCKS.values(), ids=CLOCKS)
def test_the_same_links_and_scores_on_any_clock(tracked, clock):
    rows, expected = tracked
    timed = rows.assign(frame=clock(rows["frame"]))
    tracks = glmbx.track(timed, smooth=True)
    assert tracks[["track", "detection"]].equals(expected[["track", "detection"]])
    seen = tracks[tracks["detection"] >= 0]
    assert seen["frame"].tolist() == timed["frame"].iloc[seen["detection"]].tolist()
    scores = glmbx.ospa2(timed, tracks, window=5)
    assert scores["frame"].dtype == tracks["frame"].dtype == timed["frame"].dtype
    np.testing.assert_allclose(scores["ospa2"], glmbx.ospa2(rows, expected, window=5)["ospa2"], rtol=1e-4)


@pytest.mark.parametrize(
    ("given", "written"),
    [
        (["1969-12-31", "2031-01-02"], None),
        (["2031-01-01 10:00:00", "2031-01-01 10:00:01"], None),
        (["2031-01-01T10:00:00.000-03:30", "2031-01-01T10:00:00.040-03:30"], None),
        (["2031-03-30T00:59+00", "2031-03-30T02:00+0100"], ["2031-03-30T00:59:00Z", "2031-03-30T01:00:00Z"]),
    ],
)
def test_dates_come_back_through_hdf5(given, written):
    pd.DataFrame({"time": given, "x": 1, "y": 2}).to_csv("a.csv", index=False)
    run("convert a.csv a.h5")
    run("convert a.h5 b.csv")
    assert pd.read_csv("b.csv")["frame"].tolist() == (written or given)
    assert glmbx.read("a.h5")["frame"].tolist() == list(map(pd.Timestamp, given))


def test_the_commands_take_and_give_dates():
    rows = gliders(objects=6)
    dates = pd.Timestamp("2031-01-01T00:00+09:00") + pd.to_timedelta(rows["frame"], "h")
    rows.assign(frame=dates).to_csv("a.csv", index=False)
    assert "3600 s apart" in run("fit a.csv -o m.yaml --frames 2031-01-01T02:00 2031-01-01")
    run("track a.csv -o t.csv --config m.yaml --smooth")
    assert "link F1" in run("evaluate a.csv t.csv -o s.csv --config m.yaml --cutoff 2")
    for name in ("t.csv", "s.csv"):
        ends = pd.read_csv(name)["frame"].iloc[[0, -1]].tolist()
        assert ends == ["2031-01-01 02:00:00+09:00", "2031-01-01 23:00:00+09:00"]
    assert "its times are dates" in refusal("track a.csv -o u.csv --frames 1 5")
    rows.to_csv("b.csv", index=False)
    assert "cannot be compared" in refusal("evaluate b.csv t.csv --cutoff 2")


@pytest.mark.parametrize(
    ("times", "message"),
    [
        ("2031-01-01,2031-02-30", "line 3.*not an ISO 8601 date"),
        ("2031-01-01,7", "line 3.*not an ISO 8601 date"),
        ("2031-01-01,", "line 3.*an empty cell"),
        ("2031-01-01T10:00,2031-01-01T11:00Z", "line 3.*time zone"),
        ("01/02/2031,02/02/2031", "line 2.*write dates as"),
    ],
)
def test_a_faulty_date_is_named(times, message):
    Path("a.csv").write_text("time,x,y\n" + "".join(f"{time},1,2\n" for time in times.split(",")))
    with pytest.raises(glmbx.InputError, match=message):
        glmbx.read("a.csv")


@pytest.mark.parametrize("kind", ["detections", "truth"])
@pytest.mark.parametrize("lateness", ["one row", "in turn", "at random"])
def test_stamped_rows_are_put_into_frames(caplog, kind, lateness):
    rows = gliders()
    late = {
        "one row": rows.index == 200,
        "in turn": rows.groupby("frame").cumcount() / 8,
        "at random": np.random.default_rng(0).integers(0, 12, len(rows)),
    }[lateness]
    stamped = rows.assign(frame=5000 + 40 * rows["frame"] + late)
    with caplog.at_level(logging.INFO, "glmbx"):
        table = framed(stamped, kind)
    assert "30 frames" in caplog.text and "--time-tolerance" in caplog.text
    commonest = table.groupby("frame")["input_frame"].agg(lambda stamps: stamps.mode().min())
    assert commonest.tolist() == commonest.index.tolist()
    assert (table["frame"].rank(method="dense") - 1).tolist() == rows["frame"].tolist()
    assert table["input_frame"].tolist() == stamped["frame"].tolist()
    assert framed(stamped, kind, time_tolerance=0)["frame"].tolist() == stamped["frame"].tolist()


def test_stamped_rows_in_hdf5_are_tracked_as_their_frames(tracked):
    rows, expected = tracked
    late = pd.to_timedelta(40_000 * rows["frame"] + 50 * rows.groupby("frame").cumcount(), "us")
    rows.assign(frame=START + late).to_csv("a.csv", index=False)
    run("convert a.csv a.h5 --time-tolerance 0")
    run("track a.h5 -o t.csv --smooth --carry")
    tracks = glmbx.read("t.csv")
    assert tracks["detection"].tolist() == expected["detection"].tolist()
    assert tracks["input_frame"].nunique() >= tracks["detection"].nunique() - 1


@pytest.mark.parametrize("kind", ["detections", "truth"])
@pytest.mark.parametrize(("objects", "speed", "burst"), [(20, 2, 2), (20, 0, 2), (20, 0, 5), (1, 2, 3)])
def test_frames_in_bursts_stay_apart(kind, objects, speed, burst):
    rows = gliders(objects, frames=200, speed=speed, seen=1).query("frame % 20 < @burst")
    assert framed(rows, kind)["frame"].tolist() == rows["frame"].tolist()


def test_objects_that_pass_one_by_one_stay_apart():
    rows = pd.DataFrame([(100 * k + t, t + 0.1 * k, 0) for k in range(5) for t in range(9)])
    assert framed(rows.set_axis(["frame", "x", "y"], axis=1))["frame"].nunique() == 45


def test_an_unclear_case_is_warned_of_and_the_option_settles_it():
    rows = gliders()
    rows[["x", "y"]] = np.random.default_rng(0).random((len(rows), 2))
    rows["frame"] = rows["frame"] + rows.groupby("frame").cumcount() / 100
    with pytest.warns(glmbx.InputWarning, match="30 clusters.*--time-tolerance"):
        assert framed(rows)["frame"].nunique() == len(rows)
    assert framed(rows, time_tolerance=0.19)["frame"].nunique() == 30


def test_dropped_frames_are_stepped_over_unless_they_were_empty():
    gliders().query("frame % 10 not in (4, 5, 6)").to_csv("a.csv", index=False)
    assert "(9) are taken as dropped" in run("track a.csv -o dropped.csv --smooth")
    assert "dropped" not in run("track a.csv -o empty.csv --smooth --skipped-frames empty")
    assert [pd.read_csv(name)["frame"].nunique() for name in ("dropped.csv", "empty.csv")] == [21, 30]
    assert pd.read_csv("dropped.csv")["track"].nunique() == 20


def test_many_quick_objects_stamped_within_an_instant_are_one_frame():
    rows = gliders(objects=450, frames=20, seen=1, speed=12, side=300)
    stamps = 1.7e9 + rows["frame"] / 2 + 2e-6 * rows.groupby("frame").cumcount()
    assert (framed(rows.assign(frame=stamps))["frame"].rank(method="dense") - 1).tolist() == rows[
        "frame"
    ].tolist()


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("date,time", ["2031-05-31,23", "2031-06-01,0", "2031-06-01,1.5"]),
        ("date,time", ["2031-05-31,23:00", "2031-06-01,0:00", "2031-06-01,01:30:00.0"]),
        ("Time (s),Day", ["82800,20310531", "0,20310601", "5400,20310601"]),
        ("date,hour,minute", ["2031-05-31,23,0", "2031-06-01,0,0", "2031-06-01,1,30"]),
        ("time", ["203105312300", "203106010000", "203106010130"]),
        ("datetime", ["20310531T230000", "20310601T000000", "20310601T013000"]),
    ],
)
def test_a_date_and_a_time_of_day_are_one_time(header, cells):
    Path("a.csv").write_text(f"{header},x,y\n" + "".join(f"{cell},1,2\n" for cell in cells))
    expected = pd.to_datetime(["2031-05-31 23:00", "2031-06-01 00:00", "2031-06-01 01:30"])
    assert glmbx.read("a.csv")["frame"].tolist() == expected.tolist()


def test_days_are_never_laid_on_each_other_in_silence():
    for first, second in (("2031-05-31,900", "2031-06-01,30"), ("31/05/2031,10:00", "01/06/2031,09:00")):
        Path("a.csv").write_text(f"date,time,x,y\n{first},1,2\n{second},1,2\n")
        assert "'time' starts again in each 'date'" in refusal("track a.csv -o t.csv")
    Path("a.csv").write_text("date,frame,x,y\n2031-05-31,0,1,2\n2031-06-01,0,1,2\n")
    with pytest.warns(glmbx.InputWarning, match="--group date"):
        glmbx.read("a.csv")
    days = pd.concat(gliders(objects=6).assign(date=day) for day in ("2031-05-31", "2031-06-01"))
    assert glmbx.track(days, smooth=True, group="date")["track"].nunique() == 12
    Path("a.csv").write_text("date,time,x,y\n2031-05-31,3,1,2\n2031-06-01,4,1,2\n")
    assert glmbx.read("a.csv")["frame"].tolist() == [3, 4]


def test_numbers_are_dates_where_the_name_or_the_end_of_a_month_says_so():
    def frames(name, *numbers, **options):
        return framed(pd.DataFrame({name: numbers, "x": 1, "y": 2}), **options)["frame"].astype(str).tolist()

    assert frames("date", 20310530, 20310531) == ["2031-05-30", "2031-05-31"]
    assert frames("date", "2.0310530E+07", "20 310 531") == ["2031-05-30", "2031-05-31"]
    assert frames("frame", 20310531, 20310601) == ["2031-05-31", "2031-06-01"]
    assert frames("date", 20310531, 20310601, frame_range=(20310601, 20310630)) == ["2031-06-01"]
    assert frames("frame", 20310530, 20310531) == ["20310530", "20310531"]
    assert frames("frame", 20310531, 20310532, 20310601) == ["20310531", "20310532", "20310601"]
    assert frames("time", 2031053101, 2031060101) == ["2031053101", "2031060101"]


def test_a_range_of_dates_where_summer_time_ends_or_begins():
    def count(day, first, last):
        times = pd.date_range(day, periods=120, freq="30min", tz="UTC").tz_convert("Europe/London")
        pd.DataFrame({"frame": times, "x": 1, "y": 2}).to_parquet("a.parquet")
        return len(glmbx.read("a.parquet", frame_range=(first, last)))

    assert count("2031-10-25", "2031-10-26T01:00", "2031-10-26T01:30") == 4
    assert count("2031-10-25", "2031-10-26", "2031-10-26") == 50
    assert count("2031-03-29", "2031-03-30T01:30", "2031-03-30T02:30") == 2


def test_frames_nanoseconds_apart_are_tracked_and_scored(tracked):
    rows, expected = tracked
    timed = rows.assign(frame=START.as_unit("ns") + pd.to_timedelta(999_999_900 + 20 * rows["frame"], "ns"))
    tracks = glmbx.track(timed, smooth=True)
    assert tracks[["track", "detection"]].equals(expected[["track", "detection"]])
    np.testing.assert_allclose(tracks["vx"] * 20e-9, expected["vx"], atol=0.01)
    later = tracks[tracks["frame"] > timed["frame"].iloc[60]]
    assert glmbx.ospa2(timed, later, window=1)["ospa"].iloc[-1] < 0.5


@pytest.mark.parametrize("dtype", ["timestamp[ms][pyarrow]", "date32[pyarrow]", "category", object])
def test_a_dataframes_dates_may_have_any_type(tracked, dtype):
    rows, expected = tracked
    days = (pd.Timestamp("2031-01-20") + pd.to_timedelta(rows["frame"], "D")).astype(dtype)
    tracks = glmbx.track(rows.assign(frame=days, day=days.iloc[0]), smooth=True, group="day")
    assert tracks["detection"].equals(expected["detection"]) and set(tracks["day"]) == {days.iloc[0]}
    assert tracks["frame"].iloc[0] == days.iloc[0]
    assert tracks["frame"].dtype == days.dtype or "pyarrow" not in str(dtype)


def test_recordings_on_two_days_are_tracked_apart_and_scored_as_they_are():
    rows = gliders(objects=6, frames=20).rename(columns={"frame": "time"})
    days = [
        rows.assign(date=f"2031-05-0{k}", track=rows["track"] + 9 * k, x=rows["x"] + 50 * k) for k in (1, 2)
    ]
    pd.concat(days).to_csv("a.csv", index=False)
    assert "Warning: a.csv: 'date' and 'time' (in hours)" in run("convert a.csv b.csv")
    run("track a.csv -o t.csv --group date --smooth")
    assert "link F1       1.0000" in run("evaluate a.csv t.csv --cutoff 2")


@pytest.mark.parametrize("columns", [{"HR": [70, 41]}, {"hr": [30, 41]}, {"hour": 0, "mm": [5, 7]}])
def test_other_numbers_are_no_time_of_day(columns):
    dates = pd.to_datetime(["2031-05-01", "2031-05-02"])
    assert (
        framed(pd.DataFrame({"date": dates, "x": 1, "y": 2, **columns}))["frame"].tolist() == dates.tolist()
    )


def test_an_hour_is_that_of_the_clock_on_the_day_that_summer_time_begins():
    day = pd.Timestamp("2031-03-30", tz="Europe/Berlin")
    pd.DataFrame({"date": [day], "hour": 10, "x": 1, "y": 2}).to_parquet("a.parquet")
    assert str(glmbx.read("a.parquet")["frame"].iloc[0]) == "2031-03-30 10:00:00+02:00"

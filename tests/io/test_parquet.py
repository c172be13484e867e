"""Parquet holds what CSV does."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import yaml
from support.commands import SPOTS, SPOTS_MODEL, refusal, run

import glmbx

TABLES = {
    "numbers and text": {
        "frame": [2, 1, 1],
        "x": [0.5, 1, 2],
        "y": 3.25,
        "area": [1.5, None, 3],
        "note": ["a,b", "", "007"],
    },
    "ids with gaps": {
        "frame": [0.5, 1, 1.25],
        "x": 1.0,
        "y": 2.0,
        "track": pd.array([2**60 + 1, None, 3], "Int64"),
    },
    "dates and degrees": {
        "time": pd.date_range("2024-05-01", periods=3, freq="1500ms", tz="UTC"),
        "lat": 50.0,
        "lon": [1.0, 2, 3],
    },
    "no rows": {"frame": np.empty(0, int), "x": np.empty(0), "y": np.empty(0)},
}


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", TABLES)
def test_a_table_reads_and_converts_as_it_does_from_csv(name, monkeypatch):
    monkeypatch.setattr("glmbx.io.sources.source.CHUNK_CELLS", 6)
    monkeypatch.setattr("glmbx.io.output.BATCH_ROWS", 1)
    table = pd.DataFrame(TABLES[name])
    table.to_csv("a.csv", index=False)
    table.to_parquet("a.parquet")
    run("convert a.csv b.parquet")
    expected = glmbx.read("a.csv")
    for path in ("a.parquet", "b.parquet"):
        pd.testing.assert_frame_equal(
            glmbx.read(path).reset_index(drop=True), expected.reset_index(drop=True), check_dtype=False
        )


def test_tracks_are_those_of_csv_on_any_threads(tmp_path, monkeypatch):
    monkeypatch.setattr("glmbx.io.output.BATCH_ROWS", 50)
    (tmp_path / "model.yaml").write_text(yaml.safe_dump({"model": SPOTS_MODEL}))
    pd.read_csv(SPOTS).to_parquet("spots.parquet")
    run("track spots.parquet -o tracks.parquet --config model.yaml")
    for threads in (1, 2):
        run(f"track {SPOTS} -o tracks.csv --config model.yaml --threads {threads}")
        pd.testing.assert_frame_equal(
            pd.read_csv("tracks.csv"), pd.read_parquet("tracks.parquet"), check_dtype=False
        )


def test_faults_are_named(tmp_path):
    (tmp_path / "text.parquet").write_text("frame,x,y\n")
    assert "not a readable Parquet file" in refusal("convert text.parquet out.csv")
    table = pa.table({"frame": [1, 2], "x": ["1.5", "wide"], "y": [1, 2]})
    pq.write_table(table, "wrong.parquet")
    assert "row 1, column 'x': 'wide' is not a number" in refusal("convert wrong.parquet out.csv")
    pq.write_table(table.replace_schema_metadata({"glmbx.version": "2"}), "later.parquet")
    assert "a later glmbx" in refusal("convert later.parquet out.csv")

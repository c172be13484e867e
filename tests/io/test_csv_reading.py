"""Arrow's reading of plain lines, held to pandas' reading of any."""

import warnings

import numpy as np
import pandas as pd
import pytest

import glmbx
from glmbx.errors import InputError
from glmbx.io.formats.csv import reading

ODD_LINES = {
    "none": "7,1.5,2.5,a,b",
    "short": "7,1.5,2.5",
    "long": "7,1.5,2.5,a,b,c",
    "blank": "",
    "only commas": ",,,,",
    "only text": ",,,,b",
    "spaces": " 7, 1.5 ,  2.5,  a , ",
    "quoted": '7,"1.5",2.5,"a,\nb",c',
    "missing": "7,NA,nan,,",
    "infinite": "7,inf,2,a,b",
    "signed": "+7,1e2,-.5,é,=b",
    "no number": "7,0x1F,2,a,b",
    "bare return": "7,1,2,a,b\r8,1,2,c,d",
    "mark": "\ufeff7,1,2,a,b",
}


def outcome(path):
    with warnings.catch_warnings(record=True, action="always") as warned:
        try:
            found = glmbx.read(path).to_csv()
        except InputError as error:
            found = str(error)
    return found, [str(warning.message) for warning in warned]


@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
@pytest.mark.parametrize("odd", ODD_LINES)
def test_an_odd_line_in_a_later_block_gives_the_same_rows_and_messages(tmp_path, monkeypatch, odd, line_end):
    monkeypatch.setattr("glmbx.io.sources.source.CHUNK_CELLS", 100)
    values = np.random.default_rng(0).normal(0, 1e3, (200, 2)).tolist()
    lines = [f"{k % 9},{x!r},{y!r},n{k},{k}" for k, (x, y) in enumerate(values)]
    path = tmp_path / "spots.csv"
    path.write_bytes(
        line_end.join(["frame,x,y,note,area", *lines[:150], ODD_LINES[odd], *lines[150:]]).encode()
    )
    plain, by_arrow = reading._plain_chunk, []
    monkeypatch.setattr(reading, "_plain_chunk", lambda *a: by_arrow.append(plain(*a)) or by_arrow[-1])
    found = outcome(path)
    assert len(pd.concat(by_arrow)) > 100
    monkeypatch.setattr(reading, "_plain_chunk", lambda *_: None)
    assert found == outcome(path)

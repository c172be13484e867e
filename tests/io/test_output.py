import csv

import numpy as np
import pandas as pd

from glmbx.io.tables import write_csv


def test_no_text_is_left_for_a_spreadsheet_to_evaluate(tmp_path):
    cells = ["=1+1", "+A1", "-A1", "@SUM(A1)", " =1", "\tx", "a\r=1", "-5.5", "a=b", None]
    write_csv(pd.DataFrame({"=name": cells, "number": -1.5}), tmp_path / "a.csv")
    with open(tmp_path / "a.csv", newline="") as file:
        text, numbers = zip(*csv.reader(file), strict=True)
    assert text == (
        "'=name",
        "'=1+1",
        "'+A1",
        "'-A1",
        "'@SUM(A1)",
        "' =1",
        "'\tx",
        "a\n=1",
        "-5.5",
        "a=b",
        "",
    )
    assert set(numbers) == {"number", "-1.5"}


def test_numbers_keep_their_digits_and_their_types(tmp_path):
    random = np.random.default_rng(0)
    table = pd.DataFrame(
        {"any": random.normal(size=200) * 10.0 ** random.integers(-12, 9, 200), "whole": 3.0}
    )
    table = table.assign(
        ms=1.7e12 + 0.5, gaps=table["any"].where(table.index % 3 > 0), ids=2**62 + table.index
    )
    write_csv(table.assign(text='say "a,b"'), tmp_path / "a.csv")
    assert ",3.0,1700000000000.5,," in (tmp_path / "a.csv").read_text()
    found = pd.read_csv(tmp_path / "a.csv", float_precision="round_trip")
    pd.testing.assert_frame_equal(found, table.assign(text='say "a,b"'), check_exact=True)

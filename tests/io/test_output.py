import csv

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

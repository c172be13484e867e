"""Compressed files, workbooks, XML and folders: what they hold is read, and their limits hold."""

import bz2
import datetime
import gzip
import lzma
import resource
import subprocess
import sys
import zipfile
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support.commands import SPOTS, refusal, run

import glmbx

pytestmark = pytest.mark.filterwarnings("error::glmbx.InputWarning")

MEMORY_CAP = 1 << 30
SHEET = "xl/worksheets/sheet1.xml"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write_zip(name, members):
    with zipfile.ZipFile(name, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for member, content in members.items():
            archive.writestr(member, content)


def workbook(sheets, name="a.xlsx"):
    book = pytest.importorskip("openpyxl").Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(name)


def edit_workbook(change, member=SHEET):
    workbook({"spots": [("frame", "x", "y"), (1, 2, 3)]})
    with zipfile.ZipFile("a.xlsx") as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    write_zip("a.xlsx", members | {member: change(members[member])})


@pytest.mark.parametrize("suffix", ["gz", "bz2", "xz", "zst", "zip"])
def test_a_compressed_table_is_read_and_a_damaged_one_is_named(suffix):
    path, text = Path(f"spots.csv.{suffix}"), SPOTS.read_bytes()
    packers = {"gz": gzip.compress, "bz2": bz2.compress, "xz": lzma.compress}
    if suffix == "zip":
        write_zip(path, {"run/spots.csv": text, "__MACOSX/run/._spots.csv": "x"})
    else:
        path.write_bytes(packers.get(suffix, lambda data: pa.compress(data, "zstd", asbytes=True))(text))
    pd.testing.assert_frame_equal(glmbx.read(path), glmbx.read(SPOTS))
    path.write_bytes(path.read_bytes()[:-200])
    assert f"{path}: cannot be unpacked" in refusal(f"convert {path} out.csv")


def test_a_fault_in_a_compressed_table_names_that_file():
    Path("a.csv.gz").write_bytes(gzip.compress(b"frame,x,y\n1,2,3\n1,two,3\n"))
    assert "a.csv.gz, line 3, column 'x'" in refusal("convert a.csv.gz out.csv")
    write_zip("two.zip", {"a.csv": "", "b.csv": ""})
    assert "has 2 files" in refusal("convert two.zip out.csv")


def test_a_workbook_is_read_by_the_rules_of_csv():
    start = datetime.datetime(2031, 5, 1)
    rows = [(start + datetime.timedelta(hours=12 * k), k + 0.5, 2, "007") for k in range(3)]
    workbook(
        {"notes": [("Made in May",)], "spots": [("Spots",), (), ("Time", "X (µm)", "Y (µm)", "tag"), *rows]}
    )
    assert [tuple(row) for row in glmbx.read("a.xlsx").to_numpy()] == rows
    assert "the sheet 'spots' is read" in run("convert a.xlsx a.csv")
    workbook(dict.fromkeys(["May", "June"], (("frame", "x", "y"), (1, 2, 3), (2, "#DIV/0!", 3))))
    message = refusal("convert a.xlsx b.csv")
    assert "only the sheet 'May'" in message and "a.xlsx, line 3, column 'x'" in message
    Path("a.xlsx").write_text("frame,x,y\n")
    assert "not a readable workbook" in refusal("convert a.xlsx b.csv")


def test_a_missing_extra_is_named(monkeypatch):
    Path("a.xlsx").touch()
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    assert "needs the package openpyxl, of the extra `excel`" in refusal("convert a.xlsx b.csv")


def test_a_folder_of_parquet_files_is_one_table():
    for part, (well, columns) in {10: ("B2", {"x": [1.5], "note": ["late"]}), 2: ("B2", {"x": [7]})}.items():
        Path(f"spots/well={well}").mkdir(parents=True, exist_ok=True)
        pq.write_table(
            pa.table({"frame": [1], "y": [0.0]} | columns), f"spots/well={well}/part-{part}.parquet"
        )
    Path("spots/_SUCCESS").touch()
    table = glmbx.read("spots")
    assert table["x"].tolist() == [7, 1.5] and table["well"].tolist() == ["B2", "B2"]
    assert table["note"].isna().tolist() == [True, False]
    assert "would become part of the input" in refusal("convert spots spots/all.parquet")
    pq.write_table(pa.table({"frame": ["first"], "x": [1], "y": [1]}), "spots/other.parquet")
    assert "are not one table" in refusal("convert spots out.csv")


def test_files_whose_categories_differ_are_one_table():
    Path("spots").mkdir()
    for part in range(3):
        names = pd.Categorical([f"{part}-{k}" for k in range(120)])
        pd.DataFrame({"frame": 1, "x": 1.0, "y": 2.0, "name": names}).to_parquet(f"spots/{part}.parquet")
    assert glmbx.read("spots")["name"].nunique() == 360


@pytest.mark.parametrize("values", [pa.array(["a\0b"]), pa.array([2**63 - 1], pa.timestamp("us"))])
@pytest.mark.parametrize("output", ["a.csv", "a.h5"])
def test_what_a_format_cannot_hold_is_refused(values, output):
    pq.write_table(pa.table({"frame": [1], "x": [1], "y": [1], "odd": values}), "a.parquet")
    assert "hold" in refusal(f"convert a.parquet {output}")


def test_unused_parquet_columns_are_not_decoded():
    table = pa.table(
        {"frame": [1, 2], "x": [1.0, 2], "track": [3, 4], "y": [3, 4], "mask": [b"a" * 999, b"b" * 999]}
    )
    pq.write_table(table, "a.parquet")
    damaged = bytearray(Path("a.parquet").read_bytes())
    start = pq.read_metadata("a.parquet").row_group(0).column(4).dictionary_page_offset
    damaged[start : start + 40] = b"\xff" * 40
    Path("a.parquet").write_bytes(damaged)
    run("evaluate a.parquet a.parquet --cutoff 1")
    assert "not a readable Parquet file" in refusal("convert a.parquet b.csv")


@pytest.mark.parametrize(
    "declaration",
    ['[<!ENTITY a "1"><!ENTITY b "&a;&a;">]', '[<!ENTITY b SYSTEM "secret.txt">]', 'SYSTEM "secret.txt"'],
)
def test_xml_loads_no_entity(declaration):
    Path("secret.txt").write_text("7")
    Path("a.xml").write_text(f"<!DOCTYPE TrackMate {declaration}><TrackMate>&b;</TrackMate>")
    assert "DOCTYPE" in refusal("convert a.xml out.csv")
    edit_workbook(lambda sheet: f"<!DOCTYPE worksheet {declaration}>".encode() + sheet)
    assert "DOCTYPE" in refusal("convert a.xlsx out.csv")


def gzip_of(block, times):
    Path("a.csv.gz").write_bytes(gzip.compress(b"frame,x,y\n") + gzip.compress(block) * times)


OVERSIZED = {
    "ratio": ("a.csv.gz", lambda: gzip_of(b"1,1,1\n" * 10**6, 2000), "200 times its size"),
    "line": ("a.csv.gz", lambda: gzip_of(b"1" * 10**7, 3), "a line above the limit"),
    "depth": ("a.xml", lambda: Path("a.xml").write_text("<TrackMate>" + "<a>" * 10**6), "nested deeper"),
    "tag": ("a.xml", lambda: Path("a.xml").write_text('<TrackMate a="' + "x" * 10**7), "a tag or text above"),
    "names": (
        "a.xml",
        lambda: Path("a.xml").write_text("<TrackMate>" + "".join(f"<a{k}/>" for k in range(10**5))),
        "different names",
    ),
    "row": (
        "a.xlsx",
        lambda: edit_workbook(lambda sheet: sheet.replace(b"</row>", b"<c/>" * 5 * 10**6 + b"</row>", 1)),
        "above the limit of its size",
    ),
    "row number": (
        "a.xlsx",
        lambda: edit_workbook(lambda sheet: sheet.replace(b'<row r="2"', b'<row r="2000000000"')),
        "limit of 1,048,576 rows",
    ),
}


@pytest.mark.parametrize("case", OVERSIZED)
def test_input_past_a_limit_is_refused_under_a_memory_cap(case):
    name, make, message = OVERSIZED[case]
    make()
    done = subprocess.run(
        [sys.executable, "-m", "glmbx", "convert", name, "out.csv"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_CAP, MEMORY_CAP)),
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert done.returncode == 1 and message in done.stderr and "Traceback" not in done.stderr

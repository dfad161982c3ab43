"""Every way of saving one table gives that table, and what cannot be read is reported with its line."""

import subprocess
import sys

import numpy as np
import pytest

from allocspec.tables import ReadOptions, decode, read_layout

CLEAN = "id,N,sd\n01,1200,1.5\n1.10,30,\nNA,7,0.25\nZürich,45,1234.5\n"
SEMICOLON = CLEAN.replace(",", ";")
EUROPEAN = "id;N;sd\n01;1.200;1,5\n1.10;30;.\nNA;7;25%\nZürich;45;1.234,5\n"
SAVED = {
    "clean": CLEAN,
    "semicolon": SEMICOLON,
    "tab": CLEAN.replace(",", "\t"),
    "pipe": CLEAN.replace(",", "|"),
    "sep line": "sep=~\n" + CLEAN.replace(",", "~"),
    "decimal comma": EUROPEAN,
    "quoted decimal comma": 'id,N,sd\n01,1200,"1,5"\n1.10,30,NA\nNA,7,"0,25"\nZürich,45,"1234,5"\n',
    "thousands": CLEAN.replace("1200", '"1,200"').replace("1234.5", '"1,234.5"'),
    "other thousands": CLEAN.replace("1200", "1'200").replace("1234.5", "1\u202f234.5"),
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without bom": CLEAN.encode("utf-16-be"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "title": "Strata, as of 2025\nPrepared by: methods unit\n\n" + CLEAN,
    "title from a sheet": "Strata;;\n;;\n" + EUROPEAN + ";;\nSource: register;;\n",
    "comments": "# made by a script, twice\n" + CLEAN + "# end\n",
    "blank rows": "\n" + CLEAN.replace("\n", "\n\n") + ",,\n",
    "blank columns": "".join(f",{line.replace(',', ',,')},\n" for line in CLEAN.splitlines()),
    "padding": CLEAN.replace(",", " ,  ").replace("\n", "\xa0\n").replace("01", '"01"'),
    "write.csv": '"","id","N","sd"\n"1","01",1200,1.5\n"2","1.10",30,NA\n"3","NA",7,0.25\n"4","Zürich",45,1234.5\n',
    "write.table": '"id" "N" "sd"\n"1" "01" 1200 1.5\n"2" "1.10" 30 NA\n"3" "NA" 7 0.25\n"4" "Zürich" 45 1234.5\n',
}


@pytest.mark.parametrize("expect", [(), ("ID", "N", "sd")])
@pytest.mark.parametrize("way", SAVED)
def test_a_saved_table_equals_the_clean_one(read, way, expect):
    table = read(SAVED[way], expect)
    assert (table.columns, table.warnings, table.total_row()) == (("id", "N", "sd"), (), None)
    assert list(table.text("id")) == ["01", "1.10", "NA", "Zürich"]
    assert table.numbers("N").values.tolist() == [1200, 30, 7, 45]
    np.testing.assert_array_equal(table.numbers("sd").values, [1.5, np.nan, 0.25, 1234.5])
    assert not len(table.numbers("sd").bad)


@pytest.mark.parametrize(
    ("page", "names"),
    [("cp1252", ["Zürich", "Genève"]), ("cp1251", ["Московская область", "Новосибирская область", "Пермский край"])],
)
def test_a_code_page_is_read_with_a_warning_until_it_is_stated(read, page, names):
    data = ("id;N\n" + "".join(f"{name};5\n" for name in names)).encode(page)
    table = read(data)
    assert list(table.text("id")) == names
    assert [(warning.code, warning.place.line) for warning in table.warnings] == [("guessed-encoding", 2)]
    assert read(data, encoding=page).warnings == ()


@pytest.mark.parametrize(
    ("content", "options", "code", "line"),
    [
        ("id,N\na,1\n\nb,2,3\n", {}, "ragged-row", 4),
        ("id,N,sd\na,1\nb,2,3\nc,3,4\n", {}, "ragged-row", 2),
        ("id,N,sd\na,10,1,5\nb,20,2,5\n", {}, "ragged-row", 2),
        ('"id","N","sd"\n"a",10,1,5\n"b",20,2,5\n', {}, "ragged-row", 2),
        ('"id","N","sd"\n1,10,1,5\n2,20,2,5\n', {}, "ragged-row", 2),
        ('id,N\na,1\n"b,2\nc,3\n', {}, "unclosed-quote", 3),
        ('id,N\na,1\n"b,2\n"c,3\nd,4\n', {}, "unclosed-quote", 3),
        ('id,N\na,1\nb,"2', {}, "unclosed-quote", 3),
        ("id,N\nZürich,1\nGenève,2\n".encode() + b"\xe4,3\n", {}, "bad-encoding", 4),
        (CLEAN.encode("cp1252"), {"encoding": "utf-8"}, "bad-encoding", 5),
        (" \n,,\n", {}, "empty-table", None),
        (CLEAN, {"encoding": "zlib"}, "bad-read-option", None),
        (CLEAN, {"separator": "ab"}, "bad-read-option", None),
        (CLEAN, {"decimal": ";"}, "bad-read-option", None),
        (CLEAN, {"sheet": "a"}, "bad-read-option", None),
        ("<html><table>", {}, "unreadable-file", None),
    ],
)
def test_a_fault_is_reported_with_its_line(read, refusal, content, options, code, line):
    error = refusal(read, content, **options)
    assert (error.code, error.place.line) == (code, line)


@pytest.mark.parametrize(
    ("content", "line"),
    [
        ("id,N,\na,1,\nb,2,x\n", 3),
        ("id,N\na,1\nb,2\n\nask the register unit\n", 5),
        ('"id";"N"\n"x";"a";1\n"y";"b";2\n', 2),
    ],
)
def test_cells_are_not_left_out_without_a_word(read, content, line):
    table = read(content)
    assert list(table.text("id")) == ["a", "b"]
    assert [(warning.code, warning.place.line) for warning in table.warnings] == [("ignored-cells", line)]


def test_a_last_row_with_a_footnote_sign_is_data(read):
    assert list(read("id,N,note\na,1,\n* b,2,\n").text("id")) == ["a", "* b"]


def test_spaces_in_a_single_column_do_not_split_it(read):
    assert read("N\n1 000\n2 000\n").numbers("N").values.tolist() == [1000, 2000]
    assert list(read("zone name\nZone 1\nZone 2\n", ["zone name"]).text("zone name")) == ["Zone 1", "Zone 2"]


def test_rows_know_their_lines(read):
    table = read('Title\n\nid,N\na,1\n\n"b\nc",2\nd,3\n')
    assert [table.line(row) for row in range(len(table))] == [4, 6, 8]


def test_decoding_drops_the_mark_and_keeps_line_ends():
    assert decode("a: ü\r\n".encode("utf-16"), "spec.yaml") == "a: ü\r\n"


def test_the_layout_comes_from_the_first_part_alone(tmp_path):
    path = tmp_path / "frame.csv"
    path.write_bytes(b"sep=;\nRegister\n\nid;y\n" + "ü;1,5\n".encode() * 200_000 + b'\xff\0"')
    layout = read_layout(path, "frame.csv")
    assert (layout.encoding.name, layout.separator, layout.decimal.settled) == ("utf-8", ";", ",")
    assert (layout.names, layout.header_line, layout.skip_lines) == (("id", "y"), 4, 4)
    assert read_layout(path, "frame.csv", ReadOptions(decimal=".")).decimal.settled == "."
    path.write_bytes(b"PK\x03\x04")
    assert read_layout(path, "frame.csv") is None


def test_a_small_file_loads_no_heavy_library(tmp_path):
    (tmp_path / "t.csv").write_text(CLEAN, encoding="utf-8")
    script = (
        "import sys, pathlib; from allocspec.tables import csv_bytes, read_table;"
        "csv_bytes({'sd': read_table(pathlib.Path('t.csv'), 't').numbers('sd').values});"
        "print({'pandas', 'pyarrow', 'charset_normalizer', 'python_calamine'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True).strip() == "set()"

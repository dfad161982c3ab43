"""Workbooks, Parquet, statistical packages' files and data frames."""

import io
import sys
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from allocspec.tables import read_table, table_from_columns, table_from_dataframe, workbook_xml

FRAME = pd.DataFrame({"id": ["01", "1.10", "NA", "Zürich"], "N": [1200, 30, 7, 45], "sd": [1.5, None, 0.25, 1234.5]})


def assert_is_the_frame(table):
    assert (table.columns, table.warnings) == (("id", "N", "sd"), ())
    assert list(table.text("id")) == FRAME["id"].tolist()
    assert list(table.text("N")) == ["1200", "30", "7", "45"]
    np.testing.assert_array_equal(table.numbers("sd").values, FRAME["sd"])
    assert not len(table.numbers("sd").bad)


def xlsx(merged=(), **sheets):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
        for cells in merged:
            sheet.merge_cells(cells)
    book.save(buffer)
    return buffer.getvalue()


@pytest.mark.parametrize("suffix", ["xls", "ods"])
def test_other_workbooks(suffix):
    table = read_table(Path(__file__).parent / "data" / f"strata.{suffix}", "strata")
    assert_is_the_frame(table)
    assert table.line(0) == 4


def test_an_xlsx_table_away_from_the_corner_and_under_a_wrong_suffix(read_file):
    buffer = io.BytesIO()
    FRAME.to_excel(buffer, startrow=2, startcol=1)
    table = read_file(buffer.getvalue(), suffix="csv")
    assert_is_the_frame(table)
    assert table.line(0) == 4


def test_the_choice_of_sheet(read_file, refusal):
    data = xlsx(Notes=[["Read me"]], Old=[["id", "N"], ["a", 1]], New=[["id", "N", "sd"], ["b", 2, 3]])
    assert list(read_file(data, sheet="new").text("id")) == ["b"]
    assert (table := read_file(data, ["N", "sd"])).warnings == ()
    assert list(table.text("id")) == ["b"]
    assert [warning.code for warning in read_file(data, ["N"]).warnings] == ["guessed-sheet"]
    assert refusal(read_file, data, sheet="Neww").help == 'did you mean "New"?'


def test_a_stored_number_is_never_ambiguous(read_file):
    table = read_file(xlsx(S=[["id", "x"], ["a", 1.234], ["b", "2,5"]]))
    assert table.numbers("x").values.tolist() == [1.234, 2.5]


def test_a_failed_formula_is_not_a_missing_value(read_file):
    rows = [["id", "max"], ["a", "#DIV/0!"], ["b", "=1+1"], ["c", None], ["d", 3]]
    table = read_file(xlsx(First=[["id", "max"], ["z", 1]], Second=rows), sheet="Second")
    assert list(table.text("max")) == ["#DIV/0!", "=1+1", "", "3"]
    assert table.numbers("max").bad.tolist() == [0, 1]


def test_a_merged_label_fills_its_rows_and_a_merged_number_does_not(read_file):
    rows = [["region", "size", "N"], ["north", "S", 9], [None, "L", None], ["south", "S", 4]]
    table = read_file(xlsx(["A2:A3", "C2:C3"], S=rows))
    assert (list(table.text("region")), list(table.text("N"))) == (["north", "north", "south"], ["9", "", "4"])


def test_limits_of_a_workbook(read_file, refusal, monkeypatch):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(buffer)
    assert refusal(read_file, buffer.getvalue()).code == "file-too-large"
    monkeypatch.setattr(workbook_xml, "MAX_UNPACKED_BYTES", 1000)
    assert refusal(read_file, xlsx(S=[["id"], ["a"]])).code == "file-too-large"


def test_repeated_ods_cells_count_towards_the_limit_unless_they_are_empty(read_file, refusal):
    def padded(value):
        row = b'<table:table-row table:number-rows-repeated="40000">'
        row += b'<table:table-cell table:number-columns-repeated="1000" %s/></table:table-row></table:table>' % value
        buffer = io.BytesIO()
        with zipfile.ZipFile(Path(__file__).parent / "data" / "strata.ods") as old, zipfile.ZipFile(buffer, "w") as new:
            for part in old.namelist():
                new.writestr(part, old.read(part).replace(b"</table:table>", row))
        return buffer.getvalue()

    assert_is_the_frame(read_file(padded(b"")))
    assert refusal(read_file, padded(b'office:value-type="float" office:value="1"')).code == "file-too-large"


@pytest.mark.parametrize("frame", [FRAME, FRAME.astype({"id": "category", "N": "Int64"}), FRAME.set_axis([9, 2, 5, 1])])
def test_parquet_and_data_frames(read_file, frame):
    assert_is_the_frame(read_file(frame.to_parquet()))
    assert_is_the_frame(table_from_dataframe(frame, "frame"))


def test_a_named_index_is_a_column():
    assert_is_the_frame(table_from_dataframe(FRAME.set_index("id"), "frame"))


def test_infinity_in_a_typed_column_is_bad(read_file):
    frame = pd.DataFrame({"x": [1, np.inf, np.nan]})
    for table in (table_from_dataframe(frame, "frame"), read_file(frame.to_parquet())):
        assert table.numbers("x").bad.tolist() == [1]


def test_inline_columns_have_a_decimal_point():
    table = table_from_columns({"x": ["1.234", None]}, "rows", [7, 9])
    np.testing.assert_array_equal(table.numbers("x").values, [1.234, np.nan])
    assert table.line(1) == 9


@pytest.mark.parametrize("kind", ["sav", "dta", "xport"])
def test_statistical_files(tmp_path, monkeypatch, refusal, kind):
    import pyreadstat

    getattr(pyreadstat, f"write_{kind}")(FRAME, str(path := tmp_path / "strata"))
    assert_is_the_frame(read_table(path, "strata"))
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    error = refusal(read_table, path, "strata")
    assert error.code == "missing-extra"
    assert 'pip install ".[stats]"' in error.help


def test_a_failed_formula_in_an_ods_sheet_is_not_a_missing_value(read_file):
    def row(cells, times=1):
        label = '<table:table-cell office:value-type="string"><text:p>x</text:p></table:table-cell>'
        return f'<table:table-row table:number-rows-repeated="{times}">{label}{cells}</table:table-row>'

    error = (  # as LibreOffice writes it
        '<table:table-cell xmlns:calcext="urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0"'
        ' table:number-columns-repeated="2" table:formula="of:=1/0" office:value-type="string" office:string-value=""'
        ' calcext:value-type="error"><text:p>#DIV/0!</text:p></table:table-cell>'
    )
    added = row(error, 2) + row('<table:table-cell/><table:table-cell table:formula="of:=1+1"/>')
    added += f'</table:table><table:table table:name="Other">{row(error, 9)}</table:table>'
    buffer = io.BytesIO()
    with zipfile.ZipFile(Path(__file__).parent / "data" / "strata.ods") as old, zipfile.ZipFile(buffer, "w") as new:
        for part in old.namelist():
            new.writestr(part, old.read(part).replace(b"</table:table>", added.encode()))
    table = read_file(buffer.getvalue(), ["N", "sd"])
    assert list(table.text("N")) == ["1200", "30", "7", "45", "#DIV/0!", "#DIV/0!", ""]
    assert list(table.text("sd"))[4:] == ["#DIV/0!", "#DIV/0!", "=1+1"]


def test_codes_in_single_precision_keep_their_digits(read_file):
    frame, stata = pd.DataFrame({"code": np.float32([47.11, np.nan, 1.1, 3])}), io.BytesIO()
    frame.to_stata(stata, write_index=False)
    files = read_file(stata.getvalue(), suffix="dta"), read_file(frame.to_parquet())
    for table in (*files, table_from_dataframe(frame, "frame")):
        assert list(table.text("code")) == ["47.11", "", "1.1", "3"]


def test_the_encoding_of_a_statistical_file_is_asked_for_and_named_as_for_text(tmp_path, read_file, refusal):
    import pyreadstat

    pyreadstat.write_xport(pd.DataFrame({"id": ["Zurich"]}), str(path := tmp_path / "strata"))
    data = path.read_bytes().replace(b"Zurich", "Zürich".encode("latin-1"))
    for encoding in ("latin-1", "cp1252", "Windows-1252"):
        assert list(read_file(data, encoding=encoding).text("id")) == ["Zürich"]
    for encoding in (None, "utf-8", "nonsense"):
        assert refusal(read_file, data, encoding=encoding).code == "bad-encoding"

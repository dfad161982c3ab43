"""The reader of large files against the plain one, and both against damaged input."""

import io
import random
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from allocspec.diagnostics import SpecError
from allocspec.tables import arrow_column, csv_bytes, delimited

TEXTS = [
    b'id,r,N,sd\na,x,10,1.5\n"b,c",y,20,2.25\nd,x,30,NA\ne,y,5,0.5\n',
    b"Title\r\n\r\nid;N;sd\r\n01;1.200;1,5\r\n02;20;12%\r\n;;\r\nNote: x;;\r\n",
    b"id;N;sd\ra;1;1,5\rb;2;2,5\rTotal;3;",
    "id\tN\tsd\nZü\t1\t1.5\nb\t2\t2.5\n".encode("utf-16"),
]
PIECES = [*(bytes([byte]) for byte in b'",;\t|\r\n .059e-%\0\xff#'), b"", b"NA", b"inf", b"e400", b"\n\n", b"\xc2\xa0"]


def mutated(data, seed):
    chance, data = random.Random(seed), bytearray(data)
    for _ in range(chance.choice([1, 2, 4])):
        at = chance.randrange(len(data))
        data[at : at + chance.choice([0, 1, 1])] = chance.choice(PIECES)
    return bytes(data)


def everything(read, data):
    """All that can be asked of a file, in a form that compares."""
    found = []
    try:
        table = read(data)
        found += [table.columns, table.warnings, table.total_row(), [table.line(row) for row in range(len(table))]]
        for name in table.columns:
            numbers = table.numbers(name)
            found += [list(table.text(name)), str(table.levels(name)), str(table.flags(name))]
            found += [str(numbers.values.tolist()), numbers.bad.tolist(), str(numbers.percent)]
    except SpecError as error:
        found.append(error.diagnostics)
    return found


@pytest.mark.parametrize("text", TEXTS)
def test_both_readers_agree_on_mutated_text(read_file, monkeypatch, text):
    for seed in range(60):
        data = mutated(text, seed)
        with monkeypatch.context() as patch:
            patch.setattr(delimited, "ARROW_BYTES", 0)
            large = everything(read_file, data)
        assert large == everything(read_file, data), data


@pytest.mark.parametrize("suffix", ["xls", "ods", "xlsx", "parquet"])
def test_a_damaged_binary_file_ends_in_a_table_or_a_diagnostic(read_file, suffix):
    frame, buffer = pd.DataFrame({"id": ["a", "b"], "N": [1.5, 2]}), io.BytesIO()
    if write := {"xlsx": frame.to_excel, "parquet": frame.to_parquet}.get(suffix):
        write(buffer)
    data = buffer.getvalue() or (Path(__file__).parent / "data" / f"strata.{suffix}").read_bytes()
    outcomes = [everything(read_file, mutated(data, seed)) for seed in range(40)]
    assert "unreadable-file" in {outcome[0][0].code for outcome in outcomes if len(outcome) == 1}


def test_a_file_of_several_blocks_round_trips(read_file, monkeypatch):
    monkeypatch.setattr(arrow_column, "_BLOCK_ROWS", 1000)
    monkeypatch.setattr(delimited, "split_rows", None)  # the plain reader must not be needed
    chance, count = np.random.default_rng(1), 150_000
    columns = {"id": [f"{row:06}" for row in range(count)], "N": chance.integers(1, 9999, count)}
    columns["sd"] = np.where(chance.random(count) < 0.1, np.nan, chance.lognormal(3, 2, count))
    table = read_file(csv_bytes(columns))
    assert table.text("id") == columns["id"]
    np.testing.assert_array_equal(table.numbers("N").values, columns["N"])
    np.testing.assert_array_equal(table.numbers("sd").values, columns["sd"])
    assert table.line(count - 1) == count + 1


@pytest.mark.parametrize("change", [Path.unlink, lambda path: path.write_text("id,x\na,2.25\n")])
def test_text_is_not_taken_from_a_file_that_has_changed(read_file, monkeypatch, refusal, tmp_path, change):
    monkeypatch.setattr(delimited, "ARROW_BYTES", 0)
    table = read_file("id,x\na,1.5\n")
    change(tmp_path / "table.csv")
    assert refusal(table.text, "x").code == "unreadable-file"

"""What a table makes of its cells: numbers, flags, levels, names and totals."""

import numpy as np
import pytest


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("0.7%", 0.007),
        ("12 %", 0.12),
        ("1e-3", 0.001),
        ("−4", -4),
        ("+.5", 0.5),
        ("12,34,567", 1234567),
        ("0,125", 0.125),
    ],
)
def test_spellings_of_a_number(read, text, value):
    assert read(f"id;x\na;{text}\n").numbers("x").values.tolist() == [value]


@pytest.mark.parametrize("text", ["inf", "-Infinity", "NaN", "nan", "1e999", "1_000", "0x10", "#DIV/0!", "1.2.3", "-"])
def test_what_is_no_finite_number_is_bad_and_not_missing(read, text):
    numbers = read(f"id,x\na,1.5\nb,{text}\nc,NA\n").numbers("x")
    assert numbers.bad.tolist() == [1]
    np.testing.assert_array_equal(numbers.values, [1.5, np.nan, np.nan])


def test_percentages_are_marked(read):
    assert read("id,x\na,5%\nb,0.1\n").numbers("x").percent.tolist() == [True, False]


@pytest.mark.parametrize("content", ["id;N\na;5\nb;1,234\n", 'id,N\na,5\nb,"1,234"\n'])
def test_an_ambiguous_number_is_settled_by_the_key(read, refusal, content):
    error = refusal(read(content).numbers, "N")
    assert (error.code, error.place.line) == ("ambiguous-number", 3)
    assert "decimal" in error.help
    assert read(content, decimal=".").numbers("N").values[1] == 1234
    assert read(content, decimal=",").numbers("N").values[1] == 1.234


def test_another_column_settles_the_mark_but_a_code_does_not(read, refusal):
    assert read("id;N;sd\na;1.234;2,5\n").numbers("N").values[0] == 1234
    assert read("id;N;sd\na;1.234;0.5\n").numbers("N").values[0] == 1.234
    assert read("id;N\na;1.234\nb;2.5\n").numbers("N").values[0] == 1.234
    assert refusal(read("id;nace;N\na;1.1;1.234\nb;47.11;80\n").numbers, "N").code == "ambiguous-number"
    assert refusal(read("id;N\n1.10;1.234\n").numbers, "N").code == "ambiguous-number"


def test_a_column_of_numbers_keeps_its_text(read):
    table = read("id,nace\na,1.10\nb,1.1\nc,1.10\nd,NA\n")
    levels, codes = table.levels("nace")
    assert (levels, codes.tolist()) == (["1.10", "1.1", "NA"], [0, 1, 0, 2])
    assert list(table.text("nace")) == ["1.10", "1.1", "1.10", "NA"]


def test_flags(read):
    flags = read("id,x\na,TRUE\nb,no\nc,1\nd,\ne,2\n").flags("x")
    np.testing.assert_array_equal(flags.values, [1, 0, 1, np.nan, np.nan])
    assert flags.bad.tolist() == [4]


def test_an_exact_name_wins(read):
    table = read("Stratum,N,n,Sd,SD\na,10,2,1,1\n")
    assert [table.find(name) for name in ("stratum", "N", "n", "sd", "x")] == ["Stratum", "N", "n", None, None]


def test_a_repeated_column_is_refused_only_when_used(read, refusal):
    table = read("id,x,x\na,1,2\n")
    assert list(table.text("id")) == ["a"]
    assert refusal(table.numbers, "x").code == "duplicate-column"


@pytest.mark.parametrize(
    ("rows", "total"),
    [
        ("a,10 b,20 Total,31", 2),
        ("a,10 b,20 INSGESAMT:,30", 2),
        ("1,10 2,20 ,30", 2),
        ("a,10 b,20 Total-CH,30", 2),
        ("All,30 a,10 b,20", 0),
        ("a,10 b,20 c,30", None),
        ("a,10 b,20 All-other,5", None),
        ("Total,10 b,20 Total,5", None),
    ],
)
def test_total_row(read, rows, total):
    assert read("id,N\n" + rows.replace(" ", "\n")).total_row() == total

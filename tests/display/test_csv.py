"""In a spreadsheet, text stays text and numbers stay numbers."""

import csv
import io

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import lcsurv
from lcsurv._display.tables import Report, Table


def cells(text, delimiter=","):
    rows = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter)
    return [cell for row in rows for cell in row]


@pytest.mark.parametrize("name", ["=1+1", "+x", "-2+3", "@SUM(A1)", " =x"])
def test_names_and_titles_are_marked_as_text(data, name):
    exog = data[["x1"]].set_axis([name], axis=1) * [-1]
    fit = lcsurv.LatentClassPH(data["t"], exog, data["d"], n_classes=1).fit()
    found = cells(fit.summary(title=name).as_csv())
    title, term = (i for i, cell in enumerate(found) if cell == f"'{name}")
    assert found[title + 1] == "Time:"
    coef = found[term + 1]
    assert float(coef) == pytest.approx(fit.params.iloc[0], abs=1e-4)
    assert f"'{name}" in cells(lcsurv.compare({name: fit}).summary().as_csv())


def test_numbers_are_untouched():
    row = ["-0.25", "-1.20e-07", "+3", "-4.5%", "-12.0 "]
    assert cells(Table([[*row, "-"]], None, "t").as_csv()) == ["t", *row, ""]


@settings(max_examples=200)
@given(st.text('=+-@ \t\r\n,;"x', max_size=6))
@example("x\r=x")
def test_no_text_starts_a_formula(text):
    written = Report([Table([[text, "1"]], [text, "a"], text)], [text]).as_csv()
    for delimiter in ",;\t":
        assert not [
            c for c in cells(written, delimiter) if c.strip().startswith(tuple("=+-@"))
        ]

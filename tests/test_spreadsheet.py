import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridflock.spreadsheet import as_text, from_text


@pytest.mark.parametrize("cell", ["=1+1", "+1", "-2+3", "@SUM(A1)", " =1", "\t1", "\r=1", "＝1"])
def test_what_a_spreadsheet_would_run_becomes_text(cell):
    assert as_text(cell) == f"'{cell}"


@pytest.mark.parametrize("cell", ["", "cs-1", "Zoë's car", "'s-Hertogenbosch"])
def test_ordinary_text_is_left_alone(cell):
    assert as_text(cell) == from_text(cell) == cell


@settings(derandomize=True, max_examples=200)
@given(st.text("'= \t-a", max_size=5))
def test_from_text_undoes_as_text(cell):
    assert from_text(as_text(cell)) == cell

"""Control characters in names reach neither a CSV file nor `/metrics` as they are."""

import unicodedata

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tac_world.counter.dashboard.metrics import _metric
from tac_world.counter.dashboard.series import gauge
from tac_world.results.files import csv_text, from_csv_text

PIECES = ["\x1b", "\0", "\r", "\n", "\t", "\x7f", "\x9b", "\u202e", "\ud800", "\\", "x1b", "x5c"]


@settings(derandomize=True, max_examples=300)
@given(st.lists(st.sampled_from([*PIECES, "u202e", "'", "=", " ", "a"]), max_size=6).map("".join))
def test_a_cell_has_no_control_character_and_gives_its_name_back(name):
    cell = csv_text(name)
    assert all(c.isprintable() or c in "\t\n" for c in cell)
    assert not cell.lstrip().startswith("=")
    assert from_csv_text(cell) == name


@pytest.mark.parametrize("name", ["C:\\new\\x64", "a\u00a0b", "a\u200cb", "größe"])
def test_ordinary_names_stay_as_they_are(name):
    assert csv_text(name) == name


def test_a_label_has_only_the_line_feed_which_prometheus_escapes():
    (sample,) = _metric(gauge("task", "", [(["".join(PIECES)], 1)], "name")).samples
    label = sample.labels["name"]
    assert [c for c in label if unicodedata.category(c).startswith("C")] == ["\n"]
    assert label.startswith("\\x1b\\x00\\x0d")

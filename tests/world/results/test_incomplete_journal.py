"""Whatever reads a journal that was copied in part says so."""

import json
import os

import pytest

from tac_agents.common.input_warning import InputWarning
from tac_launch import open_run, simulate
from tac_world.problem.spec import make_spec
from tac_world.results.recording import Recorder, stored_run


@pytest.fixture
def folder(tmp_path):
    return simulate(rounds=400, out=tmp_path / "run").path


def cut(folder, share=0.5):
    journal = folder / "journal.msgpack"
    os.truncate(journal, int(journal.stat().st_size * share))


@pytest.mark.parametrize("between_records", [False, True])
def test_a_journal_with_fewer_rounds_than_its_summary(folder, between_records):
    cut(folder)
    with pytest.warns(InputWarning, match="summary.json has 400"), stored_run(folder) as stored:
        whole_bytes = stored.read_all().reader.whole_bytes
    if between_records:
        os.truncate(folder / "journal.msgpack", whole_bytes)
    with pytest.warns(InputWarning, match="summary.json has 400"):
        assert 0 < open_run(folder).summary["rounds"] < 400


@pytest.mark.parametrize("share", [0.5, 0.999])
def test_a_copy_that_never_reached_the_summary(folder, share):
    cut(folder, share)
    (folder / "summary.json").unlink()
    with pytest.warns(InputWarning, match="breaks off after"):
        open_run(folder)


@pytest.mark.filterwarnings("error")
def test_a_whole_run_and_one_that_is_going_give_no_warning(folder, tmp_path):
    assert open_run(folder).summary["rounds"] == 400
    with Recorder.create(tmp_path, make_spec(), "processes"):
        assert open_run(tmp_path).summary["rounds"] == 0


def test_resuming_keeps_the_summary_of_the_lost_rounds(folder):
    cut(folder)
    with pytest.warns(InputWarning, match="incomplete"), Recorder.reopen(folder) as recorder:
        recorder.withdraw_summary()
    (kept,) = folder.glob("summary.before-resuming-at-*.json")
    assert json.loads(kept.read_text())["rounds"] == 400


@pytest.mark.processes
@pytest.mark.parametrize(
    "command",
    ["explain {} --trials t.csv", "replay {}", "report {}", "simulate --rounds 5 --warm-start {}"],
)
def test_each_command_says_so_once(tac, folder, command):
    cut(folder)
    errors = tac(*command.format(folder).split()).errors
    assert errors.count("journal.msgpack' is incomplete") == 1

"""A service's folder, its scenario, and the specification of each of its runs."""

import pytest

from tac_agents.common.errors import InputError
from tac_agents.policies.history import PastTrial
from tac_agents.wire.messages.session import ServiceRun
from tac_world.hosting.service import next_run, scenario_watch
from tac_world.hosting.service.folder import ServiceFolder
from tac_world.hosting.service.next_run import spec_of_run
from tac_world.hosting.service.scenario_watch import ScenarioWatch
from tac_world.problem.options.warm_start import WarmStart
from tac_world.problem.scenario import Broken, Change, Scenario, Task
from tac_world.problem.spec import make_spec

GOOD = 'agents = 2\ntasks = [{ name = "a", value = 1 }]\n'


def test_changes_and_broken_agents_count_their_rounds_from_the_start_of_the_service():
    scenario = Scenario(
        agents=3,
        rounds=70,
        tasks=[Task(name="a", value=1, threshold=1, probability=0.5)],
        changes=[
            Change(round=5, task="a", threshold=2),
            Change(round=11, task="a", probability=0.0),
            Change(round=30, task="a", chances=[0.1, 0.9]),
            Change(round=44, task="a", threshold=3, probability=0.7),
            Change(round=45, task="a", probability=0.2),
        ],
        broken=[
            Broken(agent=0, effect="spoils", round=8, until=21),
            Broken(agent=1, effect="useless", round=50),
        ],
    )

    def truth_in(scenario, round):
        task = scenario.tasks[0]
        for change in scenario.changes:
            task = change.applied_to(task) if change.round <= round else task
        return task, [b.agent for b in scenario.broken if b.round <= round < (b.until or 99)]

    wanted = make_spec(scenario, rounds=10)
    runs = [spec_of_run(wanted, ServiceRun(n + 1, 10 * n), None) for n in range(7)]
    in_runs = [truth_in(run.scenario, round) for run in runs for round in range(1, 11)]
    assert in_runs == [truth_in(scenario, round) for round in range(1, 71)]
    assert [run.options.seed for run in runs] == list(range(7))


def test_of_the_tasks_that_have_gone_those_tried_last_are_remembered(monkeypatch):
    monkeypatch.setattr(next_run, "MAX_ABSENT_TASKS", 2)
    ages = {"b": 30, "c": 10, "a": 99, "d": 20}
    history = {name: (PastTrial((1,), 1, 1, age, 16),) for name, age in ages.items()}
    learned = WarmStart("", dict.fromkeys(ages, ((1, 1, 1),)), (), history)
    scenario = Scenario(agents=1, tasks=[Task(name="a", value=1)])
    wanted = make_spec(scenario, policy="dtac-adaptive", outcomes="all")
    kept = spec_of_run(wanted, ServiceRun(2, 10), learned).options.warm_start
    assert set(kept.tasks) == set(kept.history) == {"a", "c", "d"}


@pytest.fixture
def watching(tmp_path, monkeypatch):
    monkeypatch.setattr(scenario_watch, "LOOK_SECONDS", 0)
    path, notes = tmp_path / "site.toml", []

    def watch(text=GOOD, min_agents=1, **options):
        path.write_text(text)
        given = {"outcomes": "all", **options}
        return ScenarioWatch(str(path), given, min_agents, tmp_path / "stored.toml", notes.append)

    return watch, path, notes


def test_a_file_is_read_once_it_has_stood_still_also_when_a_link_is_moved(watching):
    watch, path, _ = watching
    scenario = watch()
    path.with_name("new.toml").write_text(GOOD.replace("2", "3"))
    path.unlink()
    path.symlink_to("new.toml")
    scenario.poll()
    assert scenario.spec.scenario.agents == 2
    scenario.poll()
    assert scenario.spec.scenario.agents == 3


@pytest.mark.parametrize(
    ("text", "error"),
    [
        (None, "site.toml"),
        ("agents = [", "site.toml"),
        (GOOD.replace("2", "1"), "--min-agents"),
        (GOOD.replace("}]", '}, { name = "a", value = 2 }]'), "several tasks are named 'a'"),
    ],
)
def test_a_bad_file_is_reported_once_and_the_old_one_stays_even_after_a_restart(
    watching, text, error
):
    watch, path, notes = watching
    scenario = watch(min_agents=2)
    before = scenario.spec
    path.write_text(text) if text else path.unlink()
    for _ in range(4):
        scenario.poll()
    assert scenario.spec is before
    assert [error in note for note in notes] == [True]
    assert watch(text or "", min_agents=2).spec == before


def test_a_policy_that_cannot_keep_what_it_learns_is_refused(watching):
    with pytest.raises(InputError, match="dducb cannot use earlier trials"):
        watching[0](policy="dducb")


def test_a_folder_with_other_results_is_left_alone(tmp_path):
    (tmp_path / "runs/000001").mkdir(parents=True)
    with pytest.raises(InputError, match="holds results"):
        ServiceFolder(tmp_path)


def test_only_the_oldest_of_its_own_runs_are_removed(tmp_path):
    with ServiceFolder(tmp_path) as folder:
        for _ in range(4):
            folder.begin_run()
            folder.end_run(10)
        folder.begin_run()
        (tmp_path / "runs/notes").mkdir()
        folder.prune(2)
    assert {run.name for run in (tmp_path / "runs").iterdir()} == {"000004", "000005", "notes"}


@pytest.mark.parametrize(
    ("text", "error"), [('{"format": 2}', "has format 2.*Upgrade"), ("{", "Restore it")]
)
def test_a_later_format_or_a_damaged_file_is_refused_and_kept(tmp_path, text, error):
    (tmp_path / "service.json").write_text(text)
    with pytest.raises(InputError, match=error):
        ServiceFolder(tmp_path)
    assert (tmp_path / "service.json").read_text() == text

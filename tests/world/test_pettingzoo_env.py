"""The PettingZoo environment keeps that library's API, and is the world that a run has."""

import pickle
import sys

import numpy as np
import pytest
from pettingzoo.test import parallel_api_test, parallel_seed_test

from scripted_team import ScriptedTeam, scenario_of
from tac_agents import IDLE, InputError, RunError
from tac_launch import parallel_env


@pytest.mark.filterwarnings("error")
def test_it_passes_pettingzoos_own_tests(capsys):
    parallel_api_test(parallel_env(rounds=60), num_cycles=100)
    parallel_seed_test(parallel_env)
    assert "Passed Parallel API test" in capsys.readouterr().out


def episode(env, seed):
    """Every observation and reward of one episode of seeded random actions."""
    observations, _ = env.reset(seed=seed)
    for number, name in enumerate(env.agents):
        env.action_space(name).seed(number)
    steps = [(observations, {})]
    while env.agents:
        actions = {name: env.action_space(name).sample() for name in env.agents}
        observations, rewards, terminations, truncations, infos = env.step(actions)
        assert set(truncations.values()) == {not env.agents}
        assert not any(terminations.values())
        assert not any(infos.values())
        steps.append((observations, rewards))
    for observations, _ in steps:
        assert all(env.observation_space(name).contains(o) for name, o in observations.items())
    return [({name: o.tolist() for name, o in seen.items()}, paid) for seen, paid in steps]


def test_a_whole_episode_depends_on_its_seed_alone_and_stays_in_its_spaces():
    env = parallel_env("split", rounds=100)
    first = episode(env, seed=4)
    assert len(first) == 101
    following = episode(env, seed=None)
    assert first != following == episode(env, seed=5)
    assert first == episode(pickle.loads(pickle.dumps(env)), seed=np.int64(4))
    assert first == episode(parallel_env("split", rounds=100, seed=4), seed=None)


def test_a_runs_actions_earn_the_runs_reward_and_regret():
    team = ScriptedTeam("paper", seed=3, rounds=300)
    summary = team.finish()
    env, earned = parallel_env(rounds=300), 0.0
    env.reset(seed=3)
    for allocation in team.assignments.values():
        actions = [10 if task == IDLE else task for task in allocation]
        earned += sum(env.step(dict(zip(env.agents, actions, strict=True)))[1].values())
    assert (earned, env.regret) == (pytest.approx(summary["reward"]), summary["regret"])


def test_an_agent_sees_its_own_action_size_and_success_and_gets_its_share():
    env = parallel_env(scenario_of(4, (2, 1, 6), (2, 1, 9)))
    env.reset()
    observations, rewards, *_ = env.step(dict(zip(env.agents, (0, 0, 1, 2), strict=True)))
    assert list(rewards.values()) == [3, 3, 0, 0]
    assert [each.tolist() for each in observations.values()] == [
        [1, 0, 0, 0.5, 1],
        [1, 0, 0, 0.5, 1],
        [0, 1, 0, 0.25, 0],
        [0, 0, 1, 0, 0],
    ]


@pytest.mark.parametrize("action", [-1, 11, 0.5, None])
def test_a_bad_action_is_named(action):
    env = parallel_env(agents=1)
    env.reset()
    with pytest.raises(InputError, match=f"agent_0 has {action}. Give a task from 0 to 9"):
        env.step({"agent_0": action})


def test_a_step_outside_an_episode_is_refused():
    with pytest.raises(RunError, match="Call reset"):
        parallel_env().step({})


def test_a_missing_extra_is_explained(monkeypatch):
    monkeypatch.setitem(sys.modules, "pettingzoo", None)
    monkeypatch.delitem(sys.modules, "tac_world.pettingzoo_env")
    with pytest.raises(ImportError, match=r"pip install 'tac-mab\[pettingzoo\]'"):
        parallel_env()

"""The parts of a `dtac-adaptive` belief, against slow and plain calculations."""

import itertools

import numpy as np
import pytest

from tac_agents.policies.base import Problem
from tac_agents.policies.batches.arithmetic import decay, logarithm
from tac_agents.policies.batches.prices import curve_prices
from tac_agents.policies.dtac_adaptive import report_log
from tac_agents.policies.dtac_adaptive.belief import beliefs_of
from tac_agents.policies.dtac_adaptive.curves import LEVELS, fit, prior
from tac_agents.policies.dtac_adaptive.hazard import Hazard
from tac_agents.policies.dtac_adaptive.reports import TrialReport
from tac_agents.policies.dtac_adaptive.settings import DtacAdaptiveSettings
from tac_agents.policies.dtac_adaptive.unsent_trials import UnsentTrials
from tac_agents.policies.evidence import Evidence, fuse_counts, take_unsent


def belief_of(*reports):
    return beliefs_of(
        [(0, tuple(TrialReport(*each) for each in reports))], (4,), DtacAdaptiveSettings()
    )[0]


def test_the_portable_functions_are_close_to_numpys():
    numbers = np.geomspace(1e-90, 90, 500)
    assert logarithm(numbers) == pytest.approx(np.log(numbers), abs=1e-9)
    assert decay(numbers) == pytest.approx(np.exp(-numbers), rel=0.01)


@pytest.mark.parametrize("size", range(4))
def test_a_believed_chance_is_the_probability_of_one_more_success(size):
    """The backward pass gives the first, and the forward pass alone the second."""
    counts = np.array([[(9, 0), (3, 1), (0, 0), (2, 5)]] * 2, dtype=float)
    counts[1, size, 1] += 1
    levels, evidence = fit(counts, 1)
    assert levels[0, size] @ LEVELS == pytest.approx(np.exp(evidence[1] - evidence[0]), rel=0.02)


@pytest.mark.parametrize("sizes", [1, 5, 200])
def test_the_prior_is_a_distribution_that_rises_with_the_size(sizes):
    assert fit(np.zeros((1, sizes, 2)), 1)[1][0] == pytest.approx(0, abs=1e-6)
    assert (np.diff(prior(sizes) @ LEVELS) > 0).all()


def test_enough_trials_overrule_the_shape():
    chances = belief_of((9, 1, 10, 90), (9, 2, 100, 0), (9, 3, 6_667, 3_333)).chances
    assert chances[:3] == pytest.approx([0.9, 0, 0.3333], abs=0.02)


def test_a_run_of_failures_is_a_change_and_bad_luck_is_none():
    before = (1_000, 2, 200, 800), (2_000, 2, 200, 800)
    unlucky, changed = (belief_of(*before, (2_030, 2, failures, 0)) for failures in (3, 30))
    assert (unlucky.changed, changed.changed) == (0, 2_030)
    assert changed.chances[1] < 0.05 < 0.79 < unlucky.chances[1]


def test_the_hazard_falls_in_calm_and_rises_with_changes():
    calm, stormy = (Hazard(1e-4, 0.1, 10, changes) for changes in ((), (3_000, 4_000)))
    assert calm.odds(0, 2) == pytest.approx(2e-4, rel=0.01)
    assert calm.odds(9_000, 9_002) < stormy.odds(9_000, 9_002) < calm.odds(0, 2)
    assert stormy.odds(3_999, 4_000) > 0.1 > 100 * stormy.odds(4_000, 4_001)


@pytest.mark.parametrize(("last", "pieces"), [((2, 8), 1), ((10, 0), 2)])
def test_news_is_told_in_two_pieces_only_if_its_rate_has_changed(last, pieces):
    news = UnsentTrials(0, 1)
    news.add(1, 20, 80)
    news.start_over(100)
    news.add(100, *last)
    news.start_over(110)
    assert len(news.pieces) == pieces
    assert np.sum(news.pieces, axis=0)[2:4].tolist() == [20 + last[0], 80 + last[1]]


def test_a_full_logbook_drops_its_oldest_reports_and_a_void_those_before_it(monkeypatch):
    monkeypatch.setattr(report_log, "SLOTS", 3)
    evidence, problem = Evidence(), Problem(2, 100, (1.0, 1.0), 0.5, 0)
    book = report_log.ReportLog(evidence, problem)

    def sync():
        entries = take_unsent(evidence)
        for key, count in zip(entries[::2], entries[1::2], strict=True):
            fuse_counts(evidence, {key: count - evidence.total(key)}, {key: count})
        book.read(entries[::2])
        return [[report[0] for report in reports] for _, reports in book.histories]

    for round in range(1, 6):
        book.write(1, round % 2, TrialReport(round, 2, 7, round))
        rounds = sync()
    assert rounds == [[4], [3, 5]]
    book.void(1, 4)
    sync()
    assert book.histories[1] == (4, (TrialReport(5, 2, 7, 5),))


def test_a_price_is_what_the_other_curves_lose():
    rewards = np.random.default_rng(0).integers(0, 20, (4, 3, 4)).astype(float)
    rewards[:, :, 0] = 0

    def best_without(task, world, room):
        others = np.delete(rewards[:, world], task, axis=0)
        plans = (sizes for sizes in itertools.product(range(4), repeat=3) if sum(sizes) <= room)
        return max(others[range(3), sizes].sum() for sizes in plans)

    for (task, world, size), price in np.ndenumerate(curve_prices(rewards)):
        assert price == best_without(task, world, 3) - best_without(task, world, 3 - size)

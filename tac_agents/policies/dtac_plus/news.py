"""When an agent's unsent results are worth a broadcast."""

from tac_agents.policies.dtac_plus.information_value import PRIOR_SAMPLES
from tac_agents.policies.dtac_plus.posterior import Posterior

CAUSES = ("surprise", "results", "refresh")

# Unsent trials at a proven size, as multiples of those that the team knows of.
SURPRISE_SHARE = 0.25
RESULTS_SHARE = 0.5
REFRESH_SHARE = 8


def is_probe(posterior: Posterior, size: int) -> bool:
    return posterior.proven is None or size < posterior.proven


def cause_to_speak(
    posterior: Posterior, size: int, trials: int, successes: int, standing: bool, surprise: float
) -> str | None:
    """The cause, if any, that unsent trials of one task at one size give.

    `standing` says whether the task is in the standing plan, whose trials are no experiment.
    """
    if is_probe(posterior, size):
        return "surprise" if successes else "results"
    samples, p = posterior.samples + PRIOR_SAMPLES, float(posterior.chances[-1])
    excess = successes - trials * p
    variance = trials * p * (1 - p) * (1 + trials / samples)  # The team's p is uncertain too.
    if trials > SURPRISE_SHARE * samples and excess * excess > surprise * surprise * variance:
        return "surprise"
    if not standing and trials > RESULTS_SHARE * samples:
        return "results"
    return "refresh" if trials > REFRESH_SHARE * samples else None

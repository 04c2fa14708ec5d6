"""The settings of `dtac-plus`. docs/dtac-plus.md says what each one trades."""

from typing import Annotated

from msgspec import Meta

from tac_agents.limits import MAX_ROUNDS
from tac_agents.policies.base import Settings


class DtacPlusSettings(Settings, frozen=True):
    probing: Annotated[float, Meta(ge=0, le=1e6)] = 4.0
    """The weight of what a trial could reveal about a threshold."""
    refining: Annotated[float, Meta(ge=0, le=1e6)] = 2.0
    """The weight of what a trial could reveal about a success probability."""
    first_batch: Annotated[int, Meta(ge=1, le=MAX_ROUNDS)] = 8
    """The rounds that a batch of experiments may always take."""
    growth: Annotated[float, Meta(ge=0.01, le=100)] = 0.7
    """The rounds that a later batch may take, as a share of those already played."""
    surprise: Annotated[float, Meta(ge=0, le=1e6)] = 2.0
    """The standard deviations by which an agent's own results must differ for it to speak."""

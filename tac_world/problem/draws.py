"""The seeded luck of a run: which rounds succeed, and how large the amounts are.

A draw is a function of (seed, task, round), so every policy meets the same luck. Only + − × ÷ and
the square root are used, because IEEE 754 fixes their results on every machine.
"""

import math

import numpy as np
from numpy.typing import NDArray

from tac_agents.common.limits import MAX_OUTCOME_ROUNDS
from tac_agents.common.portable import derive
from tac_agents.common.portable_arrays import uniforms

_BLOCK_ROUNDS = 2_048
_MAX_BLOCKS = 8_192
_FACTOR_ROUNDS = 512
_MAX_FACTOR_BLOCKS = 512
_LN_2 = 0.6931471805599453

_Floats = NDArray[np.float64]


class Draws:
    """Drawn in blocks of rounds, of which the latest are kept."""

    def __init__(self, seed: int) -> None:
        self._seed = seed
        self._blocks: dict[tuple[int, float], tuple[int, int]] = {}  # → (first round, bits)
        self._factors: dict[tuple[int, float, int], list[float]] = {}

    def successes(self, task: int, probability: float, round: int, rounds: int) -> int:
        """Which of up to `MAX_OUTCOME_ROUNDS` rounds from `round` on succeed, as bits."""
        if not probability:
            return 0
        first, bits = self._blocks.get((task, probability), (-_BLOCK_ROUNDS, 0))
        if not first <= round < first + _BLOCK_ROUNDS:
            if len(self._blocks) >= _MAX_BLOCKS:
                self._blocks.clear()
            key = derive(self._seed, "draws", task)
            paid = uniforms(key, round, _BLOCK_ROUNDS + MAX_OUTCOME_ROUNDS) < probability
            bits = int.from_bytes(np.packbits(paid, bitorder="little").tobytes(), "little")
            first, _ = self._blocks[task, probability] = round, bits
        return bits >> (round - first) & ((1 << rounds) - 1)

    def factor(self, task: int, spread: float, round: int) -> float:
        """A log-normal number with mean 1, whose logarithm has the standard deviation `spread`."""
        if not spread:
            return 1.0
        block, place = divmod(round, _FACTOR_ROUNDS)
        if (task, spread, block) not in self._factors:
            if len(self._factors) >= _MAX_FACTOR_BLOCKS:
                self._factors.clear()
            normal = _normals(derive(self._seed, "amounts", task), block * _FACTOR_ROUNDS)
            self._factors[task, spread, block] = _exp(spread * (normal - spread / 2)).tolist()
        return self._factors[task, spread, block][place]


def _normals(key: int, round: int) -> _Floats:
    """The transform of Box and Muller, from two uniform draws for each round."""
    draws = uniforms(key, 2 * round, 2 * _FACTOR_ROUNDS)
    angle = math.pi * (draws[1::2] - 0.5)
    sine = np.ones_like(angle)
    for n in range(22, 0, -2):
        sine = 1 - sine * angle * angle / (n * (n + 1))
    return np.sqrt(-2 * _ln(1 - draws[::2])) * sine * angle


def _ln(x: _Floats) -> _Floats:
    """For 0 < x ≤ 1, by the series of atanh. The result is never above 0."""
    mantissa, exponent = np.frexp(x)
    z = (mantissa - 1) / (mantissa + 1)
    series = np.zeros_like(z)
    for n in range(33, 0, -2):
        series = 1 / n + series * z * z
    result: _Floats = np.minimum(exponent * _LN_2 + 2 * z * series, 0.0)
    return result


def _exp(x: _Floats) -> _Floats:
    doublings = np.floor(x / _LN_2 + 0.5)
    rest, series = x - doublings * _LN_2, np.ones_like(x)
    for n in range(14, 0, -1):
        series = 1 + series * rest / n
    return np.ldexp(series, doublings.astype(np.int32))

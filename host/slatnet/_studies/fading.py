"""Best-path selection over Rayleigh fading (AQVF, section 5.2): closed forms, and a simulation of bits.

The head takes the best of the direct path and M two-hop paths. With each two-hop SNR
bounded by that of its weaker hop (equation 28), every path's SNR is exponential, and the
best one has the distribution F(g) = prod(1 - exp(-g / mean)) of equation 33. From it:

- The outage is F(2**(2R) - 1). The paper prints the moment-generating function there.
- The error rate is A * sum((-1)**(n + 1) * (1 - sqrt(B / (B + psi)))) over the sets of n
  paths, psi being a set's sum of 1 / mean. Equation 37 has 1 + psi under the root, which
  is the same only for B = 1.

SNRs are ratios, not decibels. A = 1/2 throughout: B is 1 for BPSK, 1/2 for orthogonal BFSK.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from math import exp, pi, prod, sqrt

import numpy as np
from numpy.typing import NDArray
from scipy import integrate, special


@dataclass(frozen=True)
class Paths:
    """Mean SNRs: of the direct path, and of each relay's first and second hop."""

    direct: float
    relays: Sequence[tuple[float, float]] = ()

    @property
    def rates(self) -> list[float]:
        """One over each path's mean SNR, under the bound of equation 28."""
        return [1 / self.direct, *(1 / first + 1 / second for first, second in self.relays)]


def bound_cdf(paths: Paths, snr: float) -> float:
    """Equation 33."""
    return prod(1 - exp(-snr * rate) for rate in paths.rates)


def exact_cdf(paths: Paths, snr: float) -> float:
    """The same for the relays' true SNR (equation 26), integrated over one hop's fading."""
    chance = 1 - exp(-snr / paths.direct)
    for first, second in paths.relays:
        root = 2 * sqrt(snr * (snr + 1) / (first * second))
        chance *= 1 - root * float(special.k1(root)) * exp(-snr / first - snr / second) if root else 0
    return chance


def outage(paths: Paths, rate_bits: float = 1.0, *, exact: bool = False) -> float:
    """The chance that the best path, which takes two time slots, carries less than the rate."""
    return (exact_cdf if exact else bound_cdf)(paths, 2 ** (2 * rate_bits) - 1)


def error_rate(paths: Paths, b: float = 1.0) -> float:
    """Equation 37, corrected."""
    rates = paths.rates
    return 0.5 * sum(
        (1 if size % 2 else -1) * (1 - sqrt(b / (b + sum(chosen))))
        for size in range(1, len(rates) + 1)
        for chosen in combinations(rates, size)
    )


def exact_error_rate(paths: Paths, b: float = 1.0) -> float:
    """Equation 30 without the bound: by parts, with snr = t**2 / b."""
    area, _ = integrate.quad(lambda t: exp(-t * t) * exact_cdf(paths, t * t / b), 0, np.inf)
    return area / sqrt(pi)


def simulate(
    paths: Paths, bits: int, rng: np.random.Generator, *, b: float = 1.0, rate_bits: float = 1.0, exact: bool
) -> tuple[int, int]:
    """Send each bit through its own fades and noise. Returns how many were wrong, and how many in outage.

    `exact` amplifies and forwards the noisy signal. Otherwise a relay is as good as its weaker hop.
    """

    def noise() -> NDArray[np.float64]:
        return rng.normal(0, sqrt(0.5 / b), bits)

    best = rng.exponential(paths.direct, bits)
    received = np.sqrt(best) + noise()  # every bit is +1: the channel is symmetric
    for first_mean, second_mean in paths.relays:
        first, second = rng.exponential(first_mean, bits), rng.exponential(second_mean, bits)
        if exact:
            gain = second / (first + 1)
            snr = gain * first / (gain + 1)
            copy = np.sqrt(gain) * (np.sqrt(first) + noise()) + noise()
        else:
            snr = np.minimum(first, second)
            copy = np.sqrt(snr) + noise()
        received = np.where(snr > best, copy, received)
        best = np.maximum(best, snr)
    return int((received < 0).sum()), int((np.log2(1 + best) / 2 < rate_bits).sum())

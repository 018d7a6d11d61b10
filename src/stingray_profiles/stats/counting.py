"""Few counts: when the asymptotic tails fail, and the simulation that replaces them."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._base import MAX_SIMULATIONS, Array, warn, whole_number
from .result import Result

FEWEST_COUNTS = 100


def counts_needed(nbin: int | None, search: bool = False) -> float:
    """Counts from which χ² holds for epoch folding in `nbin` bins, or for Z² and H if None."""
    if nbin is None:
        return FEWEST_COUNTS
    # EF's excess skewness goes as sqrt(nbin)/counts, and a search reaches further into the tail.
    return max(FEWEST_COUNTS, (150 if search else 50) * np.sqrt(nbin))


def warn_if_few(counts: float, needed: float, search: bool = False) -> None:
    """Warn where the p-value rests on an approximation that needs more counts."""
    if 0 < counts < needed * (1 - 1e-9):
        advice = "Test the candidate with nsim=" if search else "Pass nsim="
        warn(
            f"With about {counts:.2g} effective counts (fewer than {needed:.0f}), the asymptotic p-value "
            f"may be too small. {advice} to get it from a seeded simulation."
        )


def simulated(
    result: Result, draw: Callable[[np.random.Generator, int], Array], nsim: int, seed: int, batch: int
) -> Result:
    """Replace the p-value by the share of `nsim` draws of the statistic on noise that reach the value."""
    nsim = whole_number(nsim, "nsim", MAX_SIMULATIONS)
    rng, level = np.random.default_rng(seed), np.asarray(result.value) * (1 - 1e-9) - 1e-12
    reached = sum((draw(rng, min(batch, nsim - done)) >= level).sum(axis=0) for done in range(0, nsim, batch))
    if np.any(np.equal(reached, 0)):
        warn(f"None of the {nsim:,} simulations reached this value, so the p-value is only an upper limit.")
    return replace(result, logp=np.log((reached + 1) / (nsim + 1)))

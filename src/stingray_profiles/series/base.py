"""Unbinned data as the score test sees them, with sums at single trials and fits of a pulse."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._base import Array
from ..kernels.direct import direct_sums, fourier_series
from ..kernels.intervals import interval_sums
from ..stats.distributions import chi2_logsf
from ..stats.score import Powers, fit_harmonics, harmonic_powers


@dataclass(frozen=True)
class Series:
    """Scores at sorted times. Under noise alone, each has a variance of norm × its window."""

    time: Array
    score: Array  # empty for unweighted photons
    window: Array | None  # sums to 1; None for photons, whose window is the good time
    gti: Array
    norm: float
    solve: bool = True  # False: assume that all phases are covered evenly
    shadow: Array | None = None  # which photons are not real: see `without`

    @cached_property
    def total(self) -> float:
        return float(self.score.sum()) if self.score.size else float(self.time.size)

    @cached_property
    def peak_amplitude(self) -> float:
        """The most that sqrt(Z²₁) could be, which sets how accurate a transform must be."""
        size = float(np.abs(self.score).sum()) if self.score.size else self.time.size
        return size * np.sqrt(2 / self.norm) if self.norm else 0.0

    @cached_property
    def live(self) -> float:
        return float(np.diff(self.gti).sum())

    @property
    def noise_weights(self) -> Array:
        """How the noise is shared among the points; empty if evenly."""
        return self.score**2 if self.window is None else self.window

    def window_sums(self, frequency: Array, fdot: Array, nharm: int) -> Array:
        """Harmonics 0 … nharm of the window at each trial."""
        if self.window is not None:
            return direct_sums(self.time, self.window, frequency, fdot, nharm)
        if not self.live:  # events at one instant: nothing is known of the coverage
            return np.eye(nharm + 1, 1, dtype=complex).repeat(frequency.size, axis=1)
        f, fd, start, length = frequency[:, None], fdot[:, None], self.gti[:, 0], np.diff(self.gti)[:, 0]
        phase, turn = start * (f + fd * start / 2), length * (f + fd * start)
        return interval_sums(phase, turn, fd * length**2 / 2, length, nharm)

    def powers(self, frequency: Array, fdot: Array, nharm: int) -> Powers:
        """The powers at each trial, from direct sums."""
        window = self.window_sums(frequency, fdot, 2 * nharm) if self.solve else None
        return harmonic_powers(direct_sums(self.time, self.score, frequency, fdot, nharm), window, self.norm)

    def fit(self, frequency: float, fdot: float, nharm: int, choose: bool = False) -> "Pulse":
        """The best-fitting pulse of `nharm` harmonics or, with `choose`, of as many as are worth it."""
        trial = np.array([frequency]), np.array([fdot])
        sums, window = direct_sums(self.time, self.score, *trial, nharm), self.window_sums(*trial, 2 * nharm)
        if choose:
            powers = harmonic_powers(sums, window, self.norm)
            # H's rule, with the noise taken from what the fullest fit leaves.
            left = 1.0
            if self.window is not None:
                left = (self.chi2 - powers.added.sum()) / max(self.time.size - 1 - powers.rank[0], 1)
            nharm = int(Powers(powers.added / max(left, 1e-12 * self.chi2, 1e-30), powers.rank).best()[1][0])
        return Pulse(frequency, fdot, fit_harmonics(sums[: nharm + 1, 0], window[: 2 * nharm + 1, 0]))

    @cached_property
    def chi2(self) -> float:
        """Of measurements, against a constant."""
        if self.window is None or not self.norm:
            return 0.0
        return float(np.sum((self.score - self.total * self.window) ** 2 / self.window) / self.norm)

    def residuals(self, pulse: "Pulse") -> Array:
        """What each point adds to the noise of a sum, once the pulse is known."""
        if self.window is None:
            return self.score if self.score.size else np.ones(self.time.size)
        return self.score - self.window * pulse(self.time)

    def powers_beside(self, pulse: "Pulse", fraction: int, nharm: int) -> Array:
        """What harmonics of frequency/`fraction` add to the pulse, judged against the residuals' own scatter.

        That scatter is taken phase by phase, since a pulse is often noisier than the rest of the cycle.
        """
        trial, left = (
            (np.array([pulse.frequency / fraction]), np.array([pulse.fdot / fraction])),
            self.residuals(pulse),
        )
        sums = direct_sums(self.time, left, *trial, nharm)
        if self.window is not None:
            # Where the new harmonics take up much of what is left, it is signal, and no measure of the noise.
            rest = replace(self, score=left)
            plain = rest.powers(*trial, nharm).added[:, 0] / (rest.chi2 or 1.0)
            spare = self.time.size - 1 - 2 * pulse.nharm
            if plain.sum() > 0.1 + 2 * nharm / spare:
                return plain * spare
        else:  # take off what the pulse is expected to give over the good time
            lag = np.arange(nharm + 1)[:, None] + fraction * np.arange(-pulse.nharm, pulse.nharm + 1)
            window = self.window_sums(*trial, int(lag.max()))[abs(lag), 0]
            terms = np.append(pulse.coefficients[:0:-1].conj(), pulse.coefficients) / 2
            terms[pulse.nharm] *= 2
            sums[:, 0] -= np.where(lag < 0, window.conj(), window) @ terms
        return replace(self, score=left)._as_noise_of(sums, *trial)

    def powers_against(self, rest: "Series", frequency: Array, fdot: Array, nharm: int) -> Array:
        """The harmonics' powers at one trial, with the noise at each phase taken from the scatter of `rest`."""
        sums = direct_sums(self.time, self.score, frequency, fdot, nharm)
        return rest._as_noise_of(sums - self.total * self.window_sums(frequency, fdot, nharm), frequency, fdot)

    def _as_noise_of(self, sums: Array, frequency: Array, fdot: Array) -> Array:
        norm = float(np.sum(self.score**2))
        scatter = direct_sums(self.time, self.score**2 / (norm or 1.0), frequency, fdot, 2 * len(sums) - 2)
        scatter[0] += 0.05  # some noise at every phase, or a model's ripples would count where no photon falls
        return harmonic_powers(sums, scatter / 1.05, 1.05 * norm).added[:, 0]

    def without(self, pulse: "Pulse", crowd: float = 2) -> "Series":
        """The same data with the pulse taken out; photons gain up to `crowd` times as many random points."""
        if self.window is not None:
            return replace(self, score=self.residuals(pulse))
        if not self.total or not self.live:
            return self
        # Photons cannot be taken away, but random points that are weighted by minus the pulse cancel it.
        # They add a little noise, which the norm counts, so the tests stay calibrated.
        time, score, shadow = self.time, self.residuals(pulse), self.shadow
        if shadow is None:
            depth = np.sum(np.abs(pulse.coefficients[1:] / self.total) ** 2) / 2
            count = int(min(time.size * np.clip(20 * depth, 0.25, crowd), max(2 * time.size, 10**6))) + 100
            length = np.diff(self.gti)[:, 0]
            time = np.append(time, draw_times(self.gti[:, 0], length, length, np.random.default_rng(count), count))
            order = np.argsort(time, kind="stable")
            time, score, shadow = time[order], np.append(score, np.zeros(count))[order], order >= score.size
        score, wave = score.copy(), pulse(time[shadow])
        score[shadow] -= (wave - wave.mean()) / wave.size
        return replace(self, time=time, score=score, norm=float(np.sum(score * score)), shadow=shadow)


@dataclass(frozen=True)
class Pulse:
    """A Fourier series in phase, in units of score per window."""

    frequency: float
    fdot: float
    coefficients: Array

    @property
    def nharm(self) -> int:
        return self.coefficients.size - 1

    def __call__(self, time: Array) -> Array:
        return fourier_series(time, self.frequency, self.fdot, self.coefficients)


def draw_times(start: Array, extent: Array, weight: Array, rng: np.random.Generator, size: int) -> Array:
    """Random points, uniform within intervals that are chosen in proportion to `weight`."""
    which = rng.choice(start.size, size, p=weight / weight.sum())
    return start[which] + extent[which] * rng.random(size)


def affordable_harmonics(series: Series, most: int = 64) -> int:
    """How many harmonics a fit may take and still leave most of the data to judge it by."""
    return int(np.clip(series.time.size // 5, 1, most))


def excess_scatter(chi2: float, dof: float) -> bool:
    """Whether residuals are too large for their errors, both surely and by enough to matter."""
    return dof > 0 and chi2 > 1.5 * dof and bool(chi2_logsf(chi2, dof) < np.log(1e-6))


def small_errors_message(chi2: float, dof: float) -> str:
    """The warning for residuals that show `excess_scatter`."""
    return (
        f"The residuals of the fit are {np.sqrt(chi2 / dof):.2g} times the errors: the stated errors are too "
        'small, or the source varies in other ways. Significances are overstated; use noise="scatter", or '
        'noise="local" in a search.'
    )

"""This module models the shape of one cycle as a Fourier series, plus any eclipses that are too narrow for it."""

from dataclasses import dataclass, field
from functools import cache, cached_property

import numpy as np
from scipy import fft

from .._base import Array
from ..kernels.direct import fill_harmonics, fourier_series
from ..kernels.eclipse import fill_eclipse, fill_moves
from ..kernels.jit import NO_DRIFT
from .eclipse import MOVES, Eclipse

# These set the number of phases at which a shape is tabulated.
_FEWEST_PHASES, _MOST_PHASES, _PHASES_PER_DETAIL = 512, 2**17, 32


@dataclass(frozen=True)
class Shape:
    """The shape of one cycle of a signal, as a Fourier series plus eclipses.

    Its `terms` are the cosine and sine coefficients of each harmonic, followed by the terms of each eclipse.
    """

    nharm: int
    eclipses: tuple[Eclipse, ...] = ()
    terms: Array = field(default_factory=lambda: np.empty(0))

    @classmethod
    def of(cls, harmonics: Array) -> "Shape":
        """Return the shape Re Σ cₖ exp(2πikφ), given the cₖ from the first harmonic on."""
        return cls(harmonics.size, (), harmonics.conj().view(float))

    @property
    def size(self) -> int:
        """The number of the shape's linear terms."""
        return 2 * self.nharm + (sum(eclipse.order for eclipse in self.eclipses) if self.eclipses else 0)

    @property
    def parameters(self) -> int:
        """The number of the shape's parameters: its linear terms and the moves of its eclipses."""
        return self.size + MOVES * len(self.eclipses)

    @property
    def finest(self) -> float:
        """The shortest scale on which the shape can change from rising to falling, in cycles."""
        return min([0.5 / max(self.nharm, 1), *(each.finest for each in self.eclipses)])

    @cached_property
    def grid(self) -> Array:
        """A grid of evenly spaced phases from zero, fine enough to interpolate the shape."""
        size = np.clip(_PHASES_PER_DETAIL / self.finest, _FEWEST_PHASES, _MOST_PHASES)
        return np.arange(count := 2 ** int(np.ceil(np.log2(size)))) / count

    def fill(self, phase: Array, out: Array, first: int) -> None:
        """Fill a column of `out` for each term, from the `first` column on, with its values at these phases."""
        fill_harmonics(phase, self.nharm, out, first)
        first += 2 * self.nharm
        for eclipse in self.eclipses:
            fill_eclipse(phase, eclipse.outline, eclipse.order, out, first)
            first += eclipse.order

    def columns(self, phase: Array) -> Array:
        """Return the design matrix at these phases, with one column for each term."""
        self.fill(np.ascontiguousarray(phase), columns := np.empty((phase.size, self.size)), 0)
        return columns

    def __call__(self, phase: Array, slope: bool = False) -> Array:
        """Return the shape at these phases, or its derivative."""
        terms = (self.advance() if slope else self.terms)[: 2 * self.nharm]
        series = np.append(0, np.ascontiguousarray(terms).view(complex).conj())
        waves = fourier_series(np.ascontiguousarray(phase), 1.0, NO_DRIFT, series)
        if not self.eclipses:
            return waves
        return waves - self.moves(phase)[:, ::MOVES].sum(axis=1) if slope else waves + self.depth(phase)

    def depth(self, phase: Array) -> Array:
        """Return the eclipses alone at these phases."""
        return Shape(0, self.eclipses).columns(phase) @ self.terms[2 * self.nharm :]

    def moves(self, phase: Array) -> Array:
        """Return the shape's derivatives at these phases with respect to each move of each eclipse (columns)."""
        columns, first = np.empty((phase.size, MOVES * len(self.eclipses))), 2 * self.nharm
        for number, eclipse in enumerate(self.eclipses):
            terms, first = self.terms[first : first + eclipse.order], first + eclipse.order
            fill_moves(np.ascontiguousarray(phase), eclipse.outline, terms, columns, MOVES * number)
        return columns

    def harmonics(self) -> Array:
        """Return the cₖ of the whole shape, in the form that `of` takes, up to the harmonic of its finest detail."""
        if self.nharm and not self.eclipses:
            return np.ascontiguousarray(self.terms).view(complex).conj()
        return 2 * fft.rfft(self(self.grid), norm="forward")[1 : 1 + round(1 / self.finest / (2 - bool(self.eclipses)))]

    def advance(self) -> Array:
        """Return how the terms, and then the moves of the eclipses, change for each cycle added to the phase."""
        rates, (partner, factor) = np.zeros(self.parameters), _turning(self.nharm)
        rates[: partner.size], rates[self.size :: MOVES] = self.terms[partner] * factor, -1.0
        return rates

    def moved(self, cycles: float) -> "Shape":
        """Return the shape whose phase zero lies at this phase of the present one."""
        waves = np.ascontiguousarray(self.terms[: 2 * self.nharm]).view(complex)
        waves = waves * np.exp(-2j * np.pi * cycles * np.arange(1, self.nharm + 1))
        eclipses = tuple(each._replace(centre=(each.centre - cycles) % 1) for each in self.eclipses)
        return Shape(self.nharm, eclipses, np.append(waves.view(float), self.terms[2 * self.nharm :]))

    def covered(self, phase: Array) -> Array:
        """Return whether the data at `phase` sample each phase of the `grid` densely enough to constrain a fit."""
        filled = np.unique((phase % 1 * self.grid.size).astype(int) % self.grid.size)
        gaps = np.diff(filled, append=filled[0] + self.grid.size) / self.grid.size
        allowed = np.full(self.grid.size, 0.5 / self.nharm if self.nharm else 0.1)
        for each in self.eclipses:
            allowed[each.holds(self.grid)] = 2 * each.half_width / each.order
        known = gaps[np.searchsorted(filled, np.arange(self.grid.size), "right") - 1] <= allowed
        known[filled] = True
        return known

    def eclipse_at(self, phase: float, sign: float) -> int | None:
        """Return the index of the eclipse that contains this phase and has this sign, or None if there is none."""
        is_signed = sign * self.depth(np.array([phase]))[0] > 0
        return next(
            (n for n, eclipse in enumerate(self.eclipses) if is_signed and eclipse.holds(np.array(phase))), None
        )


@cache
def _turning(nharm: int) -> tuple[Array, Array]:
    """Return, for each term of a Fourier series, the term that gives its derivative by the phase, and the factor."""
    term = np.arange(2 * nharm)
    return term ^ 1, 2 * np.pi * (term // 2 + 1) * (-1) ** term


def highest(values: Array, covered: Array) -> tuple[Array, Array]:
    """Return the phase and the height of the highest covered point of each row of a tabulated shape."""
    top, rows = np.where(covered, values, -np.inf).argmax(axis=1), np.arange(len(values))
    below, middle, above = (values[rows, (top + each) % covered.size] for each in (-1, 0, 1))
    offset = np.clip((above - below) / (2 * np.maximum(2 * middle - below - above, 1e-300)), -0.5, 0.5)
    return (top + offset) / covered.size, middle + offset * (above - below) / 4


def extreme_of(shape: Shape, covered: Array, sign: float) -> tuple[float, int | None]:
    """Return the phase at which `sign` times a shape is highest, and the eclipse whose centre that is, if any."""
    values = sign * shape(shape.grid)
    # A tiny tilt selects the middle of a flat top.
    tilt = -1e-9 * np.ptp(values) * np.cos(2 * np.pi * (shape.grid - shape.grid[values.argmin()]))
    phase = float(highest((values + tilt)[None], covered)[0][0])
    number = shape.eclipse_at(phase, sign)
    return phase if number is None else shape.eclipses[number].centre, number


def zero_of(shape: Shape, covered: Array, bright: float) -> float:
    """Return the phase to be called zero: minimum light for an eclipsing star, and otherwise maximum light.

    `bright` is 1 for fluxes and −1 for magnitudes. A star is eclipsing if it has an eclipse, or two minima in a cycle.
    """
    least, eclipse = extreme_of(shape, covered, -bright)
    power = np.abs(shape.harmonics()) ** 2
    values = bright * shape(shape.grid)[covered]
    has_two = power[1::2].sum() > power[::2].sum() and np.mean((values - values.mean()) ** 3) < 0
    return least if eclipse is not None or has_two else extreme_of(shape, covered, bright)[0]

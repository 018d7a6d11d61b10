"""The base class of the two kinds of profile, with their tests, amplitudes and plots."""

from __future__ import annotations

import copy
import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from fractions import Fraction
from typing import TYPE_CHECKING, Any, NamedTuple, Self, TypeVar

import astropy.units as u
import numpy as np
from astropy.time import Time

from .._base import MAX_NBIN, Array, InputError, warn, whole_number
from .._connect import Saveable
from .._parameters import with_shared_parameters
from .._spelling import keyword
from .._types import Meta, Numbers
from ..stats.result import Result, html_table
from ..timing.ephemeris import Ephemeris, EphemerisLike, as_ephemeris, ephemeris_of, rotation_of
from . import amplitudes, plugins, shifts
from .bins import Bins
from .folding import FoldedPoints, Phased
from .subfolds import Subfolds

if TYPE_CHECKING:
    from astropy.table import QTable
    from matplotlib.axes import Axes


class Sliced(NamedTuple):
    """The name and the edges of the slices that are the rows of a stack from `fold_by`."""

    name: str
    edges: Time | u.Quantity


class Profile(Saveable, ABC):
    """A pulse profile: the base class of `BinnedPoissonProfile` and `GaussianProfile`.

    Bins run along the last axis. Leading axes make a stack of profiles, and every statistic then
    gives arrays. Methods return new profiles and never change this one.

    Attributes
    ----------
    ephemeris : Ephemeris or None
        What the data were folded with, including the epoch.
    meta : dict
        Anything else that is known about the profile.

    Examples
    --------
    >>> import stingray_profiles as sp
    >>> stack = sp.BinnedPoissonProfile([[90, 110, 95, 105], [50, 100, 150, 100]])
    >>> isinstance(stack, sp.Profile), stack.z2n(1).value
    (True, array([ 0.25, 50.  ]))
    """

    _bins: Bins
    ephemeris: Ephemeris | None
    meta: dict[str, Any]
    _sliced: Sliced | None = None
    _points: FoldedPoints | None = None
    _subfolds: Subfolds | None = None
    _rolled = Fraction(0)  # the cycles by which `roll` has moved the pulse

    @abstractmethod
    def __init__(self, bins: Bins, ephemeris: EphemerisLike | None, meta: Meta | None) -> None:
        self._bins, self.meta = bins, dict(meta or {})
        self.ephemeris = None if ephemeris is None else as_ephemeris(ephemeris)

    @property
    def nbin(self) -> int:
        """The number of bins."""
        return self._bins.nbin

    @property
    def phase(self) -> Array:
        """The centres of the bins, in cycles from 0 to 1."""
        return self._bins.phase

    @property
    def edges(self) -> Time | u.Quantity | None:
        """The edges of the slices of a stack from `fold_by`, as a Time or a Quantity; None for any other profile."""
        return None if self._sliced is None else self._sliced.edges

    def __getitem__(self, index: int) -> Self:
        """Return one profile of a stack."""
        if not self._bins.stack:
            raise TypeError("Only a stack of profiles has rows. For one bin, index its counts or its flux.")
        row = with_bins(self, self._bins.row(operator.index(index)))
        vars(row)["_sliced"] = None
        return row

    def _measured(self, measure: Callable[[Bins, int], Sequence[Numbers]], n: int | None, count: int) -> Array:
        """Return `count` figures (first axis) of a pulse with `n` harmonics, or with those that are clearly seen.

        The slices of `fold_by` share their number of harmonics, and get NaN where they cannot give the figures.
        """
        bins = self._bins
        whole = bins if self._sliced is None else bins.summed()
        nharm = whole.sure_harmonics() if n is None else np.asarray(whole.fitting(n, "n"))
        found = np.full((count, *bins.stack), np.nan)
        if self._sliced is None:
            for each in np.unique(nharm):
                found = np.where(nharm == each, measure(bins, int(each)), found)
            return found
        for index in range(len(bins.total)):
            with suppress(InputError):
                found[:, index] = measure(bins.row(index), int(nharm))
        if np.isnan(found).all():
            measure(whole, int(nharm))  # which names the cause, if the whole has it too
        return found

    @property
    def error(self) -> u.Quantity:
        """The standard error of each bin's counts or flux."""
        return self._bins.columns()["error"]

    @with_shared_parameters
    def z2n(self, n: int = 2, *, normalization: str = "exact", nsim: int | None = None, seed: int = 0) -> Result:
        """Return the Z²ₙ test, allowing for uneven errors, uneven exposure and empty bins.

        Parameters
        ----------
        n : int
            The number of harmonics, below nbin/2. Choose it before you look; otherwise use `htest`.

        Examples
        --------
        >>> import stingray_profiles as sp
        >>> sp.GaussianProfile([13.0, 10.0, 7.0, 10.0], 1.0).z2n(1)
        Result(value=18, p=0.00012, sigma=3.67, nharm=1, dof=2)
        """
        return self._bins.judge(("z2n", self._bins.fitting(n, "n", 2), normalization), nsim, seed)

    @with_shared_parameters
    def htest(
        self, nmax: int | None = None, *, normalization: str = "exact", nsim: int | None = None, seed: int = 0
    ) -> Result:
        """Return the H-test, which picks the number of harmonics and allows for that choice in its p-value.

        Parameters
        ----------
        nmax : int, optional
            The most harmonics: by default 20, or as many as the bins hold.

        Examples
        --------
        >>> import stingray_profiles as sp
        >>> sp.GaussianProfile([9.0, 0, 0, 0, 0, 0, 0, 0], 1.0).htest().nharm
        3
        """
        return self._bins.judge(("h", self._bins.fitting(nmax, "nmax"), normalization), nsim, seed)

    @with_shared_parameters
    def ef(self, *, nsim: int | None = None, seed: int = 0) -> Result:
        """Return the epoch-folding test, which is χ² against a constant.

        Examples
        --------
        >>> import stingray_profiles as sp
        >>> sp.BinnedPoissonProfile([120, 80, 100, 100]).ef()
        Result(value=8, p=0.046, sigma=1.68, dof=3)
        """
        return self._bins.judge(("ef", 0, "exact"), nsim, seed)

    def test(self, name: str, **options: object) -> Result:
        """Run a statistic by name: "h", "z2n", "ef" or a plugin's, with its own options.

        Examples
        --------
        >>> import stingray_profiles as sp
        >>> sp.GaussianProfile([13.0, 10.0, 7.0, 10.0], 1.0).test("z2n", n=1).value
        18.0
        """
        return plugins.statistic(name).evaluate(self, **options)

    def snr(self) -> Numbers:
        """Return how many errors the highest bin lies above the mean.

        Examples
        --------
        >>> import stingray_profiles as sp
        >>> print(sp.GaussianProfile([8.0, 0.0, 0.0, 0.0], 2.0).snr())
        3.0
        """
        return self._bins.deviations().max(axis=-1)

    def harmonics(self, n: int) -> QTable:
        """Fit harmonics 1 … n, as amplitude × cos(2π (harmonic × phase − `phase`)).

        Returns
        -------
        QTable
            Columns ``harmonic``, ``amplitude`` and ``amplitude_err`` (in the profile's unit, corrected
            for binning), ``phase`` (in cycles of the harmonic) and ``power`` (what it adds to Z²).

        Examples
        --------
        >>> import stingray_profiles as sp
        >>> table = sp.GaussianProfile([13.0, 10.0, 7.0, 10.0], 1.0).harmonics(1)
        >>> print(f"{table['amplitude'][0]:.2f} at phase {table['phase'][0]:.3f}")
        3.33 at phase 0.125
        """
        return amplitudes.harmonics(self._bins, self._bins.fitting(n, "n"))

    @with_shared_parameters
    def pulsed_fraction(self, n: int | None = None, *, definition: str = "amplitude") -> amplitudes.Estimate:
        """Return the pulsed amplitude sqrt(Σ aₖ²) over the mean, of the source before it was recorded.

        For a sinusoid this is (max − min)/(max + min). It is corrected for the bias of noise, the phase bins, the
        length of a light curve's samples and dead time. Magnitudes are taken as small changes of flux. The mean
        includes any background.

        Parameters
        ----------
        n : int, optional
            The number of harmonics; by default those that clearly stand above the noise, in all the slices
            of `fold_by` together.

        Examples
        --------
        >>> import stingray_profiles as sp
        >>> value, error = sp.BinnedPoissonProfile([1180, 1000, 820, 1000]).pulsed_fraction()
        >>> print(f"{value:.3f} ± {error:.3f}")
        0.197 ± 0.025
        """
        value, error = self._measured(amplitudes.pulsed_fraction, n, 2) * amplitudes.scale_of(definition)
        return amplitudes.Estimate(value, error)

    @with_shared_parameters
    def upper_limit(self, confidence: float = 0.9, n: int | None = None, *, definition: str = "amplitude") -> Numbers:
        """Return the upper limit on the `pulsed_fraction` at this ephemeris.

        A larger fraction would have given a higher Z²ₙ with a chance of at least `confidence`, whatever
        the pulse's phase. For a range of frequencies, use `stingray_profiles.upper_limit`.

        Parameters
        ----------
        confidence : float
            The probability that the limit lies above the true fraction.
        n : int, optional
            The number of harmonics that the pulse may have; by default as many as `pulsed_fraction` uses.

        Examples
        --------
        >>> import stingray_profiles as sp
        >>> print(f"{sp.BinnedPoissonProfile([1020, 1000, 980, 1000]).upper_limit():.3f}")
        0.042
        """
        scale = amplitudes.scale_of(definition)
        if self.ephemeris is not None and rotation_of(self.ephemeris).is_noise_peak:
            warn(
                "This fold is at the highest peak of a search that found nothing, and its upper limit holds at that "
                "frequency alone. For the searched range, use stingray_profiles.upper_limit(data, fmin, fmax)."
            )
        return scale * self._measured(lambda bins, nharm: [amplitudes.upper_limit(bins, confidence, nharm)], n, 1)[0]

    def shift(self, template: Profile) -> amplitudes.Estimate:
        """Return how many cycles later than in a template the pulse comes, from −0.5 to 0.5, with its error.

        Counts are fitted by their Poisson likelihood and fluxes by least squares, with a free level and amplitude, and
        with the noise that the fold measured. Where the pulse is weak, or another shift fits nearly as well, the error
        is wide enough to show it. A stack gives arrays. Two folds are first referred to one ephemeris, so their epochs
        may differ.

        Parameters
        ----------
        template : Profile
            Of either class, with any number of bins. It may be a model, or a fold of other data, which is smoothed. The
            error leaves out its noise, which moves all shifts alike.

        Examples
        --------
        >>> import stingray_profiles as sp
        >>> template = sp.BinnedPoissonProfile([100, 200, 400, 500, 400, 200, 100, 80])
        >>> value, error = template.roll(2).shift(template)
        >>> print(f"{value:.3f} ± {error:.3f}")
        0.250 ± 0.006
        """
        if not isinstance(template, Profile):
            raise InputError(f"The template must be a profile, not a {type(template).__name__}.")
        shift, error = shifts.shifts_of(self._bins, shifts.template_of(bins_of(template)))
        return amplitudes.Estimate((shift - _lead(self, template) + 0.5) % 1 - 0.5, error)

    def rebin(self, nbin: int) -> Self:
        """Merge neighbouring bins into `nbin`, which must divide the present number.

        Counts and fluxes are summed, except that a fold of means stays one of means.

        Examples
        --------
        >>> import stingray_profiles as sp
        >>> sp.BinnedPoissonProfile([1, 2, 3, 4]).rebin(2).counts
        <Quantity [3., 7.] ct>
        """
        nbin = whole_number(nbin, "nbin", MAX_NBIN, least=2)
        if self.nbin % nbin:
            raise InputError(f"{keyword('nbin', nbin)} does not divide the profile's {self.nbin} bins.")
        return with_bins(self, self._bins.rebinned(nbin))

    def roll(self, bins: int) -> Self:
        """Move the pulse later by whole bins; the ephemeris's zero of phase moves with it.

        Examples
        --------
        >>> import stingray_profiles as sp
        >>> sp.BinnedPoissonProfile([1, 2, 3, 4]).roll(1).counts
        <Quantity [4., 1., 2., 3.] ct>
        """
        if bins != int(bins):
            raise InputError(f"A profile rolls by whole bins, not by {bins}.")
        rolled = with_bins(self, self._bins.mapped(lambda part: np.roll(part, int(bins), axis=-1)))
        with_roll(rolled, self._rolled + Fraction(int(bins), self.nbin))
        if self.ephemeris:
            rolled.ephemeris = ephemeris_of(rotation_of(self.ephemeris).shifted(Fraction(int(bins), self.nbin)))
        return rolled

    def __add__(self, other: Profile) -> Self:
        """Join two folds of one ephemeris, as if their data had been folded together."""
        if not isinstance(other, Profile):
            return NotImplemented
        if type(other) is not type(self):
            raise InputError(f"Cannot add a {type(other).__name__} to a {type(self).__name__}.")
        if other.nbin != self.nbin:
            raise InputError(f"Cannot add profiles whose nbin differ: {self.nbin} and {other.nbin}.")
        if (
            self.ephemeris
            and other.ephemeris
            and not rotation_of(self.ephemeris).in_phase_with(rotation_of(other.ephemeris))
        ):
            raise InputError(
                "Cannot add profiles whose ephemerides differ, since their phases do not line up. Fold both "
                "with one Ephemeris that has an epoch, such as the first profile's."
            )
        if (self.edges is None) != (other.edges is None) or not np.array_equal(self.edges, other.edges):  # type: ignore[arg-type]
            raise InputError("Cannot add stacks whose slices differ. Fold both with the same edges as bins=.")
        joined = with_bins(self, self._bins.plus(bins_of(other)))
        joined.ephemeris, joined.meta = self.ephemeris or other.ephemeris, other.meta | self.meta
        return joined

    def __radd__(self, other: int) -> Self:
        return self if isinstance(other, int) and other == 0 else NotImplemented  # so that sum() works

    def to_table(self) -> QTable:
        """Return a table with one row for each bin. The axes of a stack become those of its cells.

        Examples
        --------
        >>> import stingray_profiles as sp
        >>> sp.GaussianProfile([1.0, 5.0, 2.0], 1.0).to_table().colnames
        ['phase', 'flux', 'error']
        """
        from astropy.table import QTable

        columns = {name: np.moveaxis(column, -1, 0) for name, column in self._bins.columns().items()}
        return QTable({"phase": self.phase} | columns, meta=self.meta)

    @with_shared_parameters
    def plot(
        self,
        ax: Axes | None = None,
        *,
        model: bool | int = True,
        points: bool | None = None,
        label: str | None = None,
        **style: Any,
    ) -> Axes:
        """Draw two cycles with errors, and return the matplotlib axes.

        Each group of a sparse light curve has its own colour. A stack is drawn as a phaseogram.

        Parameters
        ----------
        model : bool or int
            Draw the fitted curve, with the harmonics that the search or else H chose, or with this many. Outside
            a narrow pulse or a transit it is flat, if the data are.
        points : bool, optional
            Whether to draw the folded points of a light curve. By default only a sparse one shows them, in place of its
            bins. A dense one shows up to 20,000 of them behind its bins.
        label : str, optional
            The label in the legend, or the title of a phaseogram.
        **style
            For matplotlib's ``errorbar``, or the ``pcolormesh`` of a phaseogram.

        Examples
        --------
        >>> import stingray_profiles as sp
        >>> sp.BinnedPoissonProfile([120, 80, 100, 100]).plot().get_xlabel()
        'Phase'
        """
        from ..plotting.profile import draw_profile

        return draw_profile(self, ax, model, points, label=label, **style)

    def _fields(self) -> dict[str, str]:
        fields = {"nbin": str(self.nbin)} | ({"unit": str(self._bins.unit)} if str(self._bins.unit) else {})
        if self.ephemeris is not None:
            fields["period"] = f"{self.ephemeris.period:.9g}"
        if self._bins.stack:
            return fields | {"stack": str(self._bins.stack)}
        if self._bins.most_harmonics:
            h = self._bins.test("h", self._bins.fitting(None, "nmax"))
            fields |= {"H": f"{h.value:.5g}", "nharm": str(h.nharm)}
        return fields

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {', '.join(f'{name}={text}' for name, text in self._fields().items())}>"

    def _repr_html_(self) -> str:
        from ..plotting.profile import thumbnail

        picture = "" if self._bins.stack and self._sliced is None else thumbnail(self)
        return f"<b>{type(self).__name__}</b>{html_table(self._fields())}{picture}"


_Kind = TypeVar("_Kind", bound=Profile)


def bins_of(profile: Profile) -> Bins:
    """Return the sums in a profile's bins, for the rest of the package."""
    return vars(profile)["_bins"]


def made_of(cls: type[_Kind], bins: Bins, ephemeris: Ephemeris | None = None, meta: Meta | None = None) -> _Kind:
    """Return a profile that holds bins which need no checking."""
    profile = cls.__new__(cls)
    Profile.__init__(profile, bins, ephemeris, meta)
    return profile


def folded_from(cls: type[_Kind], bins: Bins, phased: Phased, sliced: Sliced | None = None) -> _Kind:
    """Return a profile of folded data, with their ephemeris, their name and any points to draw."""
    profile = made_of(cls, bins, phased.ephemeris, {"object": str(phased.data.name)} if phased.data.name else None)
    # The points are on the scale of means, not of sums.
    points = phased.points() if sliced is None and getattr(bins, "combine", None) == "mean" else None
    return with_extras(profile, sliced, points)


def with_extras(profile: _Kind, sliced: Sliced | None, points: FoldedPoints | None = None) -> _Kind:
    vars(profile).update(_sliced=sliced, _points=points)
    return profile


def extras_of(profile: Profile) -> tuple[Sliced | None, FoldedPoints | None]:
    return vars(profile).get("_sliced"), vars(profile).get("_points")


def with_roll(profile: _Kind, cycles: Fraction) -> _Kind:
    """Record by how many cycles a profile's pulse was rolled, and return the profile."""
    vars(profile)["_rolled"] = cycles % 1
    return profile


def roll_of(profile: Profile) -> Fraction:
    """Return by how many cycles a profile's pulse was rolled."""
    return vars(profile).get("_rolled", Fraction(0))


def _lead(profile: Profile, template: Profile) -> float:
    """Return by how many cycles the ephemeris that a profile was folded with runs ahead of that of a template."""
    ours, theirs = (
        rotation_of(each.ephemeris).shifted(-roll_of(each)) if each.ephemeris else None for each in (profile, template)
    )
    if ours is None or theirs is None or ours.epoch is None or theirs.epoch is None:
        return 0.0
    if (lead := ours.lead_on(theirs)) is None:
        warn(
            "The ephemerides of the profile and the template do not keep in phase between their epochs, so the shift "
            "is measured between their own zeros of phase. For a lag in time, fold both with one Ephemeris."
        )
    return lead or 0.0


def with_subfolds(profile: _Kind, subfolds: Subfolds | None) -> _Kind:
    """Attach the sub-integrations and sub-bands that a profile is the sum of, and return it."""
    vars(profile)["_subfolds"] = subfolds
    return profile


def subfolds_of(profile: Profile) -> Subfolds | None:
    """Return the sub-integrations and sub-bands of a profile that was read from a radio archive."""
    return vars(profile).get("_subfolds")


def with_bins(profile: _Kind, bins: Bins) -> _Kind:
    """Return a copy of a profile that holds other bins."""
    other = copy.copy(profile)
    Profile.__init__(other, bins, profile.ephemeris, profile.meta)
    vars(other).update(_points=None, _subfolds=None)
    return other

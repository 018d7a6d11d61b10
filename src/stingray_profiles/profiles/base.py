"""What both kinds of profile can do."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Mapping
from fractions import Fraction
from typing import TYPE_CHECKING, Any, Self

import astropy.units as u
import numpy as np

from .._base import MAX_HARMONICS, MAX_NBIN, Array, InputError, one_of, whole_number
from .._connect import Saveable
from ..inputs.units import difference_unit
from ..stats.distributions import chi2_logsf
from ..stats.result import Result, html_table
from ..stats.score import Powers, binned_powers, epoch_folding
from ..timing.ephemeris import Ephemeris, as_ephemeris
from . import amplitudes

if TYPE_CHECKING:
    from astropy.table import QTable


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

    # Three arrays that all add when bins or profiles merge. Without a pulse, total ∝ exposure.
    _total: Array
    _variance: Array
    _exposure: Array
    _unit: Any
    _noise_dof: float | None = None
    ephemeris: Ephemeris | None
    meta: dict[str, Any]

    def _fill(self, total: Array, variance: Array, exposure: Array, ephemeris: Any, meta: Mapping | None) -> Self:
        self._total, self._variance, self._exposure = total, variance, exposure
        self.ephemeris = None if ephemeris is None else as_ephemeris(ephemeris)
        self.meta = dict(meta or {})
        return self

    def _with(self, total: Array, variance: Array, exposure: Array) -> Self:
        return copy.copy(self)._fill(total, variance, exposure, self.ephemeris, self.meta)

    @property
    def _arrays(self) -> tuple[Array, Array, Array]:
        return self._total, self._variance, self._exposure

    @abstractmethod
    def _noise_weight(self) -> Array:
        """1/variance of total/exposure in each bin, if there is no pulse; 0 for empty bins."""

    @abstractmethod
    def _columns(self) -> dict[str, u.Quantity]:
        """What the user sees of each bin."""

    def _judge(self, test: tuple[str, int, str], nsim: int | None, seed: int) -> Result:
        """Run `_test`, with a last word on its p-value."""
        return self._test(*test)

    @property
    def nbin(self) -> int:
        """The number of bins."""
        return self._total.shape[-1]

    @property
    def phase(self) -> Array:
        """The centres of the bins, in cycles from 0 to 1."""
        return (np.arange(self.nbin) + 0.5) / self.nbin

    @property
    def error(self) -> u.Quantity:
        """The standard error of each bin's counts or flux."""
        return self._columns()["error"]

    @property
    def _most_harmonics(self) -> int:
        return (self.nbin - 1) // 2

    @property
    def _scale(self) -> Array | float:
        """The exposure at which a level reads as counts or flux."""
        filled = np.maximum(np.count_nonzero(self._exposure, axis=-1), 1)
        return (self._exposure.sum(axis=-1) / filled)[..., None]

    def _levels(self) -> tuple[Array, Array, Array]:
        """Total per exposure less its mean, the mean, and the weights."""
        weight = self._noise_weight()
        level = self._total / np.where(self._exposure > 0, self._exposure, np.inf)
        mean = (weight * level).sum(axis=-1, keepdims=True) / np.maximum(weight.sum(axis=-1, keepdims=True), 1e-300)
        return level - mean, mean, weight

    def _scores(self) -> tuple[Array, Array, Array]:
        """Score, window and norm, one profile to a row."""
        excess, _, weight = self._levels()
        weight = weight.reshape(-1, self.nbin)
        return weight * excess.reshape(weight.shape), weight, weight.sum(axis=-1)

    def _harmonics_noise(self, nharm: int) -> Array | None:
        """The share of the noise that each harmonic has kept, where that is not all."""
        return None

    def _powers(self, nharm: int, normalization: str = "exact") -> Powers:
        if one_of(normalization, "normalization", ("exact", "paper")) == "paper":
            total, variance = (part.reshape(-1, self.nbin) for part in self._as_printed())
            powers = binned_powers(total, None, 2 * variance @ np.cos(2 * np.pi * self.phase) ** 2, nharm)
        else:
            powers = binned_powers(*self._scores(), nharm)
        kept = self._harmonics_noise(nharm)
        return powers if kept is None else Powers(powers.added / kept[:, None], powers.rank)

    @abstractmethod
    def _as_printed(self) -> tuple[Array, Array]:
        """The paper's pᵢ and σᵢ²."""

    def _fitting(self, nharm: int | None, name: str, default: int = 20) -> int:
        most = self._most_harmonics
        nharm = max(min(default, most), 1) if nharm is None else whole_number(nharm, name, MAX_HARMONICS)
        if nharm > most:
            why = "2 × harmonics < nbin" if 2 * most + 2 >= self.nbin else "none past the samples' Nyquist frequency"
            raise InputError(f"Too many harmonics: {name}={nharm}, but these {self.nbin} bins hold {most} ({why}).")
        return nharm

    def _test(self, statistic: str, nharm: int, normalization: str = "exact") -> Result:
        shape = self._total.shape[:-1]
        if statistic != "ef":
            return self._powers(nharm, normalization).result(statistic, self._noise_dof, shape)
        value, dof = (part.reshape(shape) for part in epoch_folding(*self._scores()))
        dof = self._ef_dof(dof)
        return Result(value, chi2_logsf(value, dof, self._noise_dof), dof=dof)

    def _ef_dof(self, dof: Array) -> Array:
        return dof

    def z2n(self, n: int = 2, *, normalization: str = "exact", nsim: int | None = None, seed: int = 0) -> Result:
        """The Z²ₙ test, allowing for uneven errors, uneven exposure and empty bins.

        Parameters
        ----------
        n : int
            The number of harmonics, below nbin/2. Choose it before you look; otherwise use `htest`.
        normalization : {"exact", "paper"}
            "paper" gives the formulas as printed in Bachetti et al. (2021), which ignore the exposure
            and give too many false alarms where errors differ between bins.
        nsim : int, optional
            For counts: take the p-value from this many simulations, which holds however few they are.
            Gaussian p-values are exact already, and stay as they are.
        seed : int
            For the simulations.

        Examples
        --------
        >>> import stingray_profiles as sp
        >>> sp.GaussianProfile([13.0, 10.0, 7.0, 10.0], 1.0).z2n(1)
        Result(value=18, p=0.00012, sigma=3.67, nharm=1, dof=2)
        """
        return self._judge(("z2n", self._fitting(n, "n", 2), normalization), nsim, seed)

    def htest(
        self, nmax: int | None = None, *, normalization: str = "exact", nsim: int | None = None, seed: int = 0
    ) -> Result:
        """The H-test, which picks the number of harmonics and pays for the choice in its p-value.

        Parameters
        ----------
        nmax : int, optional
            The most harmonics: by default 20, or as many as the bins hold.
        normalization, nsim, seed
            As for `z2n`.

        Examples
        --------
        >>> import stingray_profiles as sp
        >>> sp.GaussianProfile([9.0, 0, 0, 0, 0, 0, 0, 0], 1.0).htest().nharm
        3
        """
        return self._judge(("h", self._fitting(nmax, "nmax"), normalization), nsim, seed)

    def ef(self, *, nsim: int | None = None, seed: int = 0) -> Result:
        """The epoch-folding test: χ² against a constant. `nsim` and `seed` are as for `z2n`.

        Examples
        --------
        >>> import stingray_profiles as sp
        >>> sp.BinnedPoissonProfile([120, 80, 100, 100]).ef()
        Result(value=8, p=0.046, sigma=1.68, dof=3)
        """
        return self._judge(("ef", 0, "exact"), nsim, seed)

    def test(self, name: str, **options: Any) -> Result:
        """Run a statistic by name: "h", "z2n", "ef" or a plugin's, with its own options.

        Examples
        --------
        >>> import stingray_profiles as sp
        >>> sp.GaussianProfile([13.0, 10.0, 7.0, 10.0], 1.0).test("z2n", n=1).value
        18.0
        """
        from ..plugins import statistic

        return statistic(name).evaluate(self, **options)

    def snr(self) -> Any:
        """How many errors the highest bin lies above the mean.

        Examples
        --------
        >>> import stingray_profiles as sp
        >>> print(sp.GaussianProfile([8.0, 0.0, 0.0, 0.0], 2.0).snr())
        3.0
        """
        excess, _, weight = self._levels()
        return (excess * np.sqrt(weight)).max(axis=-1)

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
        return amplitudes.harmonics(self, self._fitting(n, "n"))

    def pulsed_fraction(self, n: int | None = None) -> amplitudes.Estimate:
        """The pulsed amplitude sqrt(Σ aₖ²) over the mean, corrected for noise bias and binning.

        For a sinusoid this is (max − min)/(max + min); divide by √2 for the rms. Magnitudes are taken
        as small changes of flux. The mean includes any background.

        Parameters
        ----------
        n : int, optional
            The number of harmonics; by default those that clearly stand above the noise.

        Examples
        --------
        >>> import stingray_profiles as sp
        >>> value, error = sp.BinnedPoissonProfile([1180, 1000, 820, 1000]).pulsed_fraction()
        >>> print(f"{value:.3f} ± {error:.3f}")
        0.197 ± 0.025
        """
        if n is not None:
            return amplitudes.pulsed_fraction(self, np.asarray(self._fitting(n, "n")))
        return amplitudes.pulsed_fraction(
            self, self._powers(self._fitting(None, "n")).sure().reshape(self._total.shape[:-1])
        )

    def upper_limit(self, confidence: float = 0.9, n: int = 1) -> Any:
        """The upper limit on the pulsed fraction at this ephemeris.

        A larger fraction would have given a higher Z²ₙ with a chance of at least `confidence`, whatever
        the pulse's phase. After a search, fold at its best peak to get a limit for the whole range.

        Parameters
        ----------
        confidence : float
        n : int
            The number of harmonics that the pulse may have.

        Examples
        --------
        >>> import stingray_profiles as sp
        >>> print(f"{sp.BinnedPoissonProfile([1020, 1000, 980, 1000]).upper_limit():.3f}")
        0.042
        """
        return amplitudes.upper_limit(self, confidence, self._fitting(n, "n"))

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
            raise InputError(f"nbin={nbin} does not divide the profile's {self.nbin} bins.")
        return self._with(*(part.reshape(*part.shape[:-1], nbin, -1).sum(axis=-1) for part in self._arrays))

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
        rolled = self._with(*(np.roll(part, int(bins), axis=-1) for part in self._arrays))
        rolled.ephemeris = self.ephemeris and self.ephemeris._shifted(Fraction(int(bins), self.nbin))
        return rolled

    def __add__(self, other: Profile) -> Self:
        """Join two folds of one ephemeris, as if their data had been folded together."""
        if not isinstance(other, Profile):
            return NotImplemented
        if type(other) is not type(self):
            raise InputError(f"Cannot add a {type(other).__name__} to a {type(self).__name__}.")
        if other.nbin != self.nbin:
            raise InputError(f"Cannot add profiles whose nbin differ: {self.nbin} and {other.nbin}.")
        if self.ephemeris and other.ephemeris and not _in_phase(self.ephemeris, other.ephemeris):
            raise InputError(
                "Cannot add profiles whose ephemerides differ, since their phases do not line up. Fold both "
                "with one Ephemeris that has an epoch, such as the first profile's."
            )
        joined = self._joined(other)
        joined.ephemeris, joined.meta = self.ephemeris or other.ephemeris, other.meta | self.meta
        return joined

    def __radd__(self, other: int) -> Self:
        return self if isinstance(other, int) and other == 0 else NotImplemented  # so that sum() works

    @abstractmethod
    def _joined(self, other: Any) -> Self:
        """The sum with a profile of the same class and phases."""

    def to_table(self) -> QTable:
        """One row per bin; a stack's axes become those of the cells.

        Examples
        --------
        >>> import stingray_profiles as sp
        >>> sp.GaussianProfile([1.0, 5.0, 2.0], 1.0).to_table().colnames
        ['phase', 'flux', 'error']
        """
        from astropy.table import QTable

        columns = {name: np.moveaxis(column, -1, 0) for name, column in self._columns().items()}
        return QTable({"phase": self.phase} | columns, meta=self.meta)

    def plot(self, ax: Any = None) -> Any:
        """Draw two cycles with errors and the H-test's model, and return the matplotlib axes.

        Examples
        --------
        >>> import stingray_profiles as sp
        >>> sp.BinnedPoissonProfile([120, 80, 100, 100]).plot().get_xlabel()
        'Phase'
        """
        from ..plotting.profile import draw_profile

        return draw_profile(self, ax)

    @property
    def _error_unit(self) -> Any:
        return difference_unit(self._unit)

    def _fields(self) -> dict[str, str]:
        fields = {"nbin": str(self.nbin)} | ({"unit": str(self._unit)} if str(self._unit) else {})
        if self.ephemeris is not None:
            fields["period"] = f"{self.ephemeris.period:.9g}"
        if self._total.ndim > 1:
            return fields | {"stack": str(self._total.shape[:-1])}
        if self._most_harmonics:
            h = self._test("h", self._fitting(None, "nmax"))
            fields |= {"H": f"{h.value:.5g}", "nharm": str(h.nharm)}
        return fields

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {', '.join(f'{name}={text}' for name, text in self._fields().items())}>"

    def _repr_html_(self) -> str:
        from ..plotting.profile import thumbnail

        picture = thumbnail(self) if self._total.ndim == 1 else ""
        return f"<b>{type(self).__name__}</b>{html_table(self._fields())}{picture}"


def _in_phase(first: Ephemeris, second: Ephemeris) -> bool:
    if first._epoch is None or second._epoch is None or first._model != second._model:
        return first == second
    ours, theirs = first._terms, second._terms_at(first._epoch)
    if abs((ours[0] - theirs[0] + Fraction(1, 2)) % 1 - Fraction(1, 2)) > 1e-6:
        return False
    rates = np.zeros((2, max(len(ours), len(theirs))))
    rates[0, : len(ours)], rates[1, : len(theirs)] = ours, theirs
    return np.allclose(rates[0, 1:], rates[1, 1:], rtol=1e-14, atol=0)


def bin_values(values: Array, name: str) -> Array:
    """Check the shape of a profile's main array."""
    if values.size == 0:
        raise InputError(f"There are no data: the {name} array is empty.")
    whole_number(values.shape[-1] if values.ndim else 1, f"nbin (the length of the {name})", MAX_NBIN, least=2)
    return values


def per_bin(values: Array, like: Array, name: str) -> Array:
    """One value, one per bin or one per profile and bin, spread to the shape of the profile."""
    try:
        return np.broadcast_to(values, like.shape)
    except ValueError:
        raise InputError(
            f"The lengths differ: the {name} has shape {values.shape}, the profile {like.shape}."
        ) from None

"""The result of a search."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np
from astropy.time import Time
from numpy.typing import ArrayLike

from .._base import InputError, probability, warn
from .._connect import Saveable
from .._types import Numbers
from ..candidates.table import threshold_of
from ..inputs.units import numbers
from ..stats.false_alarms import FalseAlarmModel, TabulatedFalseAlarms
from ..stats.measured_false_alarms import MeasuredFalseAlarms
from ..stats.result import html_table
from ..timing.ephemeris import Ephemeris
from ..timing.templates import PARAMETERS
from .outcome import Outcome
from .spectrum import Spectrum

if TYPE_CHECKING:
    from astropy.table import QTable
    from matplotlib.axes import Axes


class Periodogram(Saveable):
    """The power at every trial of a search, and what it means. `search` makes one.

    Attributes
    ----------
    power : array
        Of shape (nfddot, nfdot, nfreq), without the dimension of a derivative that was not searched.
    nharm : int, array or None
        n for "z2n"; the best number of harmonics at each trial for "h"; None for binned statistics.
    statistic : str
    meta : dict
        Anything that you want saved with it.

    Examples
    --------
    >>> import numpy as np
    >>> import stingray_profiles as sp
    >>> rng = np.random.default_rng(1)
    >>> times = rng.uniform(0, 1000, 4000)
    >>> times = times[rng.uniform(0, 1.4, 4000) < 1 + 0.4 * np.sin(2 * np.pi * 1.25 * times)]
    >>> periodogram = sp.search(times, 1.0, 1.5)
    >>> print(f"{periodogram.best.frequency:.3f}")
    1.250 Hz
    >>> bool(periodogram.power.max() > periodogram.false_alarm_level(1e-6))
    True
    """

    def __init__(self, spectrum: Spectrum, outcome: Outcome) -> None:
        self._spectrum, self._layout, self._outcome = spectrum, spectrum.layout, outcome
        statistic = spectrum.layout.statistic
        self.statistic, self.power, self.meta = statistic.name, spectrum.power, dict[str, Any]()
        self.nharm = {"z2n": statistic.nharm, "h": spectrum.detail}.get(statistic.name)

    @cached_property
    def frequency(self) -> u.Quantity:
        """The trial frequencies, in the unit and order that you asked in."""
        axis = self._layout.grid.frequency
        return self._layout.units.restore(axis.as_given(axis[:]))

    @property
    def period(self) -> u.Quantity:
        """The same trials, as periods."""
        return (1 / self.frequency).to(self._layout.units.period)

    @property
    def fdot(self) -> u.Quantity:
        """The trial derivatives; one value if they were not searched."""
        return self._layout.values_of(PARAMETERS[0])

    @property
    def fddot(self) -> u.Quantity:
        """The trial second derivatives; one value if they were not searched."""
        return self._layout.values_of(PARAMETERS[1])

    @property
    def epoch(self) -> Time | u.Quantity:
        """The reference epoch of the frequencies, as a Time if the date is known, and otherwise as a Quantity."""
        return self._layout.epoch.show(self._layout.units.clock)

    @property
    def noise(self) -> str:
        """The noise model that judges the candidates. Passed as ``noise=``, it gives the same significances."""
        return self._outcome.noise()

    @cached_property
    def _false_alarms(self) -> FalseAlarmModel | MeasuredFalseAlarms | TabulatedFalseAlarms:
        return self._outcome.measured_false_alarms() or false_alarms_of(self._spectrum, self._outcome)

    def _warn_of_the_noise(self) -> None:
        if not isinstance(self._false_alarms, MeasuredFalseAlarms):
            for message in self._outcome.noise_warnings():
                warn(message)

    def false_alarm_probability(self, power: ArrayLike) -> Numbers:
        """Return the chance that noise alone reaches `power` anywhere in this search.

        The noise is that which is measured in the data, less their signals. In red noise the chance is set by the
        noisiest frequencies, so a faint peak elsewhere is judged better by `candidates`. A noise model that you have
        named is taken as it is, with a warning if the data contradict it.

        Examples
        --------
        >>> import numpy as np
        >>> import stingray_profiles as sp
        >>> periodogram = sp.search(np.random.default_rng(1).uniform(0, 1000, 4000), 1.0, 2.0, statistic="z2n")
        >>> print(f"{periodogram.false_alarm_probability(35.0):.3f}")
        0.003
        """
        value = numbers(power, "power")
        if not np.isfinite(value).all():
            raise InputError("The power must be finite.")
        self._warn_of_the_noise()
        return np.exp(self._false_alarms.logp(value))[()]

    def false_alarm_level(self, probability: ArrayLike) -> Numbers:
        """Return the power that noise alone reaches, anywhere in this search, with the given chance.

        Examples
        --------
        >>> import numpy as np
        >>> import stingray_profiles as sp
        >>> periodogram = sp.search(np.random.default_rng(1).uniform(0, 1000, 4000), 1.0, 2.0, statistic="z2n")
        >>> periodogram.false_alarm_level([0.1, 0.01]).round()
        array([27., 32.])
        """
        self._warn_of_the_noise()
        return np.vectorize(self._level, otypes=[float])(probability)[()]

    def _level(self, chance: float) -> float:
        return self._false_alarms.level(probability(chance, "The probability"))

    def candidates(self, max_pvalue: float = 0.01) -> QTable:
        """Return the signals, strongest first, and after them the lesser peaks that they cause.

        Parameters
        ----------
        max_pvalue : float
            The largest chance, for the whole search, that noise would give such a peak.

        Returns
        -------
        QTable
            ``frequency``, ``period`` and ``fdot`` (and ``fddot``, if it was given) are refined off the
            grid, with standard errors.
            ``logp`` (the natural logarithm of p) and ``sigma`` are for the whole search, against `noise`, with
            stronger signals taken out; ``sigma_white`` is what white noise at the stated level would give.
            ``harmonic_of`` is −1 for a discovery. For any other peak it is the row of the signal that causes it, and
            ``relation`` says how: as a "harmonic" (a multiple or a fraction), an "alias" or a "sideband". A
            signal at a known period of the telescope has the relation "instrument", and its own row in ``harmonic_of``.
            So has, with the relation "harmonic", a further signal whose true frequency lies above the searched range.
            So has a broad peak, with the relation "quasi-periodic"; its ``quality`` is the centroid over the full
            width, which is infinite in other rows. ``rms`` is the fraction of the mean that the row's power stands
            for, or NaN if the mean is not known.
            ``confidence`` is the probability that the row's period, of its rivals, is the true one.
            ``meta["methods"]`` is a paragraph on the search for a paper; a periodogram that was saved has none.

        Examples
        --------
        >>> import numpy as np
        >>> import stingray_profiles as sp
        >>> time = np.sort(np.random.default_rng(1).uniform(0, 100, 300))
        >>> flux = np.sin(2 * np.pi * 0.7 * time) + np.random.default_rng(2).normal(size=300)
        >>> table = sp.search((time, flux, 1.0), 0.1, 2.0).candidates()
        >>> table[table["harmonic_of"] < 0]["frequency"].round(2)
        <Quantity [0.7] Hz>
        """
        found = self._outcome.candidates(threshold_of(max_pvalue))
        return self._layout.table(found, found.noise or self.noise)

    @property
    def best(self) -> Ephemeris:
        """The first of the `candidates` or, if there is none, the highest peak against the noise."""
        return self._layout.ephemeris(self._outcome.best())

    def plot(self, ax: Axes | None = None, *, label: str | None = None, **style: Any) -> Axes:
        """Draw the power, the 1 % false-alarm level and the candidates, and return the matplotlib axes.

        If the significances of the candidates come from the measured noise, the plotted power is normalised by that
        noise too, which takes another pass over the grid.

        The measured noise includes the side lobes of the signals, so a bright signal is more
        significant than its peak suggests. A discovery whose peak lies below the level is marked on a dotted stem, at
        the height of its significance. A saved periodogram has only `power`.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.
        label : str, optional
            The label in the legend, or the title of an image.
        **style
            For matplotlib's ``plot``, or the ``pcolormesh`` of a search over derivatives.

        Examples
        --------
        >>> import numpy as np
        >>> import stingray_profiles as sp
        >>> sp.search(np.random.default_rng(1).uniform(0, 100, 400), 1.0, 2.0).plot().get_ylabel()
        'H'
        """
        from ..plotting.periodogram import draw_periodogram

        return draw_periodogram(self, ax, label=label, **style)

    def _fields(self) -> dict[str, str]:
        low, high = self._layout.units.restore(self._layout.grid.frequency.ends)
        return {
            "statistic": self.statistic,
            "trials": " × ".join(map(str, self.power.shape)),
            "range": f"{low.value:.6g} to {high:.6g}",
            "highest": f"{self.power.max():.5g}",
        }

    def __repr__(self) -> str:
        return f"<Periodogram {', '.join(f'{name}={text}' for name, text in self._fields().items())}>"

    def _repr_html_(self) -> str:
        return f"<b>Periodogram</b>{html_table(self._fields())}"


def parts_of(periodogram: Periodogram) -> tuple[Spectrum, Outcome]:
    """Return the powers and the outcome that a periodogram holds, for the rest of the package."""
    return vars(periodogram)["_spectrum"], vars(periodogram)["_outcome"]


def false_alarms_of(spectrum: Spectrum, outcome: Outcome) -> FalseAlarmModel | TabulatedFalseAlarms:
    if (model := outcome.false_alarms()) is not None:
        return model
    assert spectrum.detail is not None
    order = np.argsort(spectrum.power, axis=None)
    single = np.maximum.accumulate(spectrum.detail.ravel()[order][::-1])[::-1]
    return TabulatedFalseAlarms(spectrum.power.ravel()[order], single, spectrum.power.size)

"""The result of a search."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike

from .._base import Array, InputError, probability, warn
from .._connect import Saveable
from ..candidates.prewhitening import Hunt
from ..candidates.table import Findings, threshold_of
from ..engine.checkpoint import Checkpoint
from ..engine.grid import Grid
from ..engine.plan import Plan, ephemeris_at
from ..engine.runner import Runner
from ..engine.scan import peaks_of, scan_peaks
from ..inputs.clock import Instant
from ..inputs.units import DisplayUnits, numbers
from ..stats.false_alarms import FalseAlarmModel, TabulatedFalseAlarms
from ..stats.result import html_table
from ..timing.ephemeris import Ephemeris

if TYPE_CHECKING:
    from astropy.table import QTable

SAVED_PVALUE = 0.5


@dataclass(frozen=True)
class Verdict:
    """What a periodogram keeps in place of its data when it is saved."""

    law: FalseAlarmModel | None
    best: Findings
    found: Findings  # down to SAVED_PVALUE
    noise_doubts: list[str]


class Periodogram(Saveable):
    """The power at every trial of a search, and what it means. `search` makes one.

    Attributes
    ----------
    power : array
        Of shape (nfreq,), or (nfdot, nfreq) if derivatives were searched.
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

    def __init__(
        self,
        statistic: str,
        size: int,
        grid: Grid,
        power: Array,
        detail: Array | None,
        units: DisplayUnits,
        epoch: Instant,
        source: tuple[Plan, Runner] | Verdict,
    ) -> None:
        self.statistic, self.power, self.meta = statistic, power, dict[str, Any]()
        self.nharm = size if statistic == "z2n" else detail if statistic == "h" else None
        self._size, self._grid, self._detail = size, grid, detail
        self._units, self._epoch, self._source = units, epoch, source
        self._found: dict[float, Findings] = {}

    @cached_property
    def frequency(self) -> u.Quantity:
        """The trial frequencies, in the unit and order that you asked in."""
        return self._units.restore(self._grid.frequency.as_given(self._grid.frequency[:]))

    @property
    def fdot(self) -> u.Quantity:
        """The trial derivatives; one value if they were not searched."""
        values = self._grid.fdot.as_given(self._grid.fdot[:])
        return self._units.restore(values if self.power.ndim == 2 else values[0], 1)

    @property
    def epoch(self) -> Any:
        """When the frequencies hold: a Time where the date is known, else a Quantity on the data's clock."""
        return self._epoch.show(self._units.clock)

    def _sorted_power(self) -> Array:
        return self._grid.fdot.as_sorted(self._grid.frequency.as_sorted(np.atleast_2d(self.power)), 0)

    @cached_property
    def _hunt(self) -> Hunt:
        assert not isinstance(self._source, Verdict)
        plan, runner = self._source
        scan = partial(scan_peaks, grid=plan.grid, runner=runner, checkpoint=Checkpoint())
        return Hunt(plan, peaks_of(self._sorted_power(), plan.engine, plan.grid), scan)

    @cached_property
    def _law(self) -> FalseAlarmModel | TabulatedFalseAlarms:
        if self.statistic not in ("h", "z2n", "ef"):
            assert self._detail is not None
            order = np.argsort(self.power, axis=None)
            single = np.maximum.accumulate(self._detail.ravel()[order][::-1])[::-1]
            return TabulatedFalseAlarms(self.power.ravel()[order], single, self.power.size)
        law = self._source.law if isinstance(self._source, Verdict) else self._source[0].law()
        assert law is not None
        return law

    @cached_property
    def _noise_doubts(self) -> list[str]:
        if isinstance(self._source, Verdict):
            return self._source.noise_doubts
        return self._hunt.noise_doubts() if self._source[0].engine.segments[0].window is not None else []

    def _doubt_the_noise(self) -> None:
        for doubt in self._noise_doubts:
            warn(doubt)

    def _strongest(self) -> Findings:
        return self._source.best if isinstance(self._source, Verdict) else self._hunt.best()

    def _findings(self, threshold: float) -> Findings:
        if not isinstance(self._source, Verdict):
            if threshold not in self._found:
                self._found[threshold] = self._hunt.find(threshold)
            return self._found[threshold]
        if threshold > np.log(SAVED_PVALUE):
            raise InputError(f"A saved periodogram holds its candidates down to max_pvalue={SAVED_PVALUE} only.")
        return self._source.found.above(threshold)

    def _verdict(self) -> Verdict:
        law = self._law if isinstance(self._law, FalseAlarmModel) else None
        return Verdict(law, self._strongest(), self._findings(np.log(SAVED_PVALUE)), self._noise_doubts)

    def false_alarm_probability(self, power: ArrayLike) -> Any:
        """The chance that noise alone reaches `power` anywhere in this search.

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
        self._doubt_the_noise()
        return np.exp(self._law.logp(value))[()]

    def false_alarm_level(self, probability: ArrayLike) -> Any:
        """The power that noise alone reaches, anywhere in this search, with the given chance.

        Examples
        --------
        >>> import numpy as np
        >>> import stingray_profiles as sp
        >>> periodogram = sp.search(np.random.default_rng(1).uniform(0, 1000, 4000), 1.0, 2.0, statistic="z2n")
        >>> periodogram.false_alarm_level([0.1, 0.01]).round()
        array([27., 32.])
        """
        self._doubt_the_noise()
        return np.vectorize(self._level, otypes=[float])(probability)[()]

    def _level(self, chance: float) -> float:
        return self._law.level(probability(chance, "The probability"))

    def candidates(self, max_pvalue: float = 0.01) -> QTable:
        """The signals, strongest first, and after them the lesser peaks that they cause.

        Parameters
        ----------
        max_pvalue : float
            The largest chance, for the whole search, that noise would give such a peak.

        Returns
        -------
        QTable
            ``frequency``, ``period`` and ``fdot`` are refined off the grid, with standard errors.
            ``logp`` and ``sigma`` are for the whole search, with stronger signals taken out.
            ``harmonic_of`` is −1 for a discovery; for a multiple, a fraction or a side lobe, it is the
            row of the signal that causes it.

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
        return self._findings(threshold_of(max_pvalue)).table(self._units, self._epoch, self.statistic)

    @property
    def best(self) -> Ephemeris:
        """The strongest signal at its fundamental, refined off the grid, whether significant or not."""
        found = self._strongest()
        for doubt in found.doubts:
            warn(doubt)
        return ephemeris_at(found.rows[0].frequency, found.rows[0].fdot, self._epoch, self._units)

    def plot(self, ax: Any = None) -> Any:
        """Draw the power, the 1 % false-alarm level and the candidates, and return the matplotlib axes.

        Examples
        --------
        >>> import numpy as np
        >>> import stingray_profiles as sp
        >>> sp.search(np.random.default_rng(1).uniform(0, 100, 400), 1.0, 2.0).plot().get_ylabel()
        'H'
        """
        from ..plotting.periodogram import draw_periodogram

        return draw_periodogram(self, ax)

    def _fields(self) -> dict[str, str]:
        low, high = self._units.restore(self._grid.frequency.ends)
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

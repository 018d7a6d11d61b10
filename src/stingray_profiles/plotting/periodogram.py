"""A periodogram: a line, or an image where derivatives were searched."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._base import Array
from ..engine.outline import PIXELS, pixel_starts
from ..noise.models import MEASURED
from ..searches.periodogram import Periodogram, false_alarms_of, parts_of
from ..searches.spectrum import Layout
from ..stats.false_alarms import FalseAlarmModel
from . import axes, darker, labelled, legend, plain_ticks, styled

if TYPE_CHECKING:
    from astropy.table import QTable
    from matplotlib.axes import Axes

# The axis is logarithmic if the range spans more than this factor.
_LOG_AXIS_RATIO = 10
# If the range spans less than this factor, its labels have so many digits that only a few fit.
_FEW_TICKS_RATIO = 1.1
_LEVEL = "1 % false alarms"


class _HorizontalAxis(NamedTuple):
    """The horizontal axis: period if the range was given as periods, and otherwise frequency."""

    layout: Layout

    @property
    def is_wide(self) -> bool:
        low, high = self.layout.grid.frequency.ends
        return bool(high > _LOG_AXIS_RATIO * low)

    def of(self, hertz: Array) -> Array:
        units = self.layout.units
        return 1 / (hertz * units.seconds) if units.asked_as_period else units.restore(hertz).value

    def groups(self, hertz: Array, most: int) -> Array:
        """Return the first index of each of up to `most` groups of frequencies, which are equally wide on the plot."""
        return _groups(
            np.log(hertz) if self.is_wide else -1 / hertz if self.layout.units.asked_as_period else hertz, most
        )

    def finish(self, ax: Axes, table: QTable, heights: Array, colour: Any) -> Axes:
        """Mark the candidates, and label the axis."""
        units, new = self.layout.units, np.asarray(table["harmonic_of"] < 0)
        name, unit = ("period", units.period) if units.asked_as_period else ("frequency", units.frequency)
        is_broad = _is_broad(table)
        for number, row in enumerate(table[is_broad]):
            ends = self.of(row["frequency"].to_value("Hz") * (1 + np.array([-0.5, 0.5]) / row["quality"]))
            ax.axvspan(*ends, color="C1", alpha=0.3, linewidth=0, label="broad peak" * (not number), zorder=0)
        for chosen, label, edge, size in (
            (
                ~new & ~is_broad,
                "harmonics, aliases, sidebands" + ", instrument" * ("instrument" in table["relation"]),
                "0.6",
                25,
            ),
            (new & ~is_broad, "signal", darker(colour), 80),  # It must show among the noise peaks too.
        ):
            if chosen.any():
                where = table[name].value[chosen], np.asarray(heights)[chosen]
                ax.scatter(*where, size, "none", edgecolors=edge, label=label, zorder=3)
        low, high = sorted(self.of(self.layout.grid.frequency.ends))
        if not ax.get_autoscalex_on():  # Another search has set the limits already.
            low, high = min(low, ax.get_xlim()[0]), max(high, ax.get_xlim()[1])
        if self.is_wide:
            ax.set_xscale("log")
            plain_ticks(ax.xaxis, high / low)
        elif high < _FEW_TICKS_RATIO * low:
            ax.locator_params("x", nbins=4)
        ax.set(xlabel=labelled(name.capitalize(), unit), **{"xlim": (low, high)} if high > low else {})
        return legend(ax)


def _is_broad(table: QTable) -> Array:
    return np.isfinite(np.asarray(table.columns.get("quality", np.full(len(table), np.inf))))


def _groups(values: Array, most: int) -> Array:
    if values.size <= most:
        return np.arange(values.size)
    return np.unique(np.searchsorted(values, np.linspace(values[0], values[-1], most, endpoint=False)))


class Outline(NamedTuple):
    """The highest power in each pixel, and its false-alarm model, for a search that kept no full periodogram."""

    layout: Layout
    power: Array  # 0 where it is not known
    false_alarms: FalseAlarmModel


def _name(layout: Layout) -> str:
    name = layout.statistic.name
    return {"h": "H", "z2n": f"$Z^2_{{{layout.statistic.nharm}}}$", "ef": "Epoch-folding χ²"}.get(name, name)


def draw_outline(outline: Outline, ax: Axes, table: QTable) -> Axes:
    axis, (pixels,) = outline.layout.grid.frequency, np.nonzero(outline.power)
    starts, model = np.append(pixel_starts(axis), axis.size), outline.false_alarms
    frequency = axis[(starts[pixels] + starts[pixels + 1]) // 2]
    is_measured, across = table.meta["noise"] in ("local", MEASURED), _HorizontalAxis(outline.layout)
    heights = model.power_for(np.asarray(table["logp"])) if is_measured else table["power"]
    name = f"Highest {_name(outline.layout)} in each pixel" + ",\nagainst the measured noise" * is_measured
    return _draw_line(ax, across, frequency, outline.power[pixels], table, heights, name, model.level(0.01), _LEVEL, {})


def _drawn_heights(frequency: Array, power: Array, table: QTable, otherwise: Array) -> Array:
    """Return the height of the drawn peak at each candidate.

    A candidate's own power differs from that, since it is refined between the trials and has other signals taken out.
    """
    if not power.size:
        return otherwise
    nearby = np.searchsorted(frequency, table["frequency"].to_value("Hz"))[:, None] + np.arange(-2, 2)
    return power[nearby.clip(0, power.size - 1)].max(axis=1)


def _draw_line(
    ax: Axes,
    across: _HorizontalAxis,
    frequency: Array,
    power: Array,
    table: QTable,
    judged: Array,
    name: str,
    level: float,
    meaning: str,
    style: dict[str, Any],
) -> Axes:
    """Draw the power as a line, with the false-alarm level, and mark each candidate on its peak.

    `judged` are the heights that match the candidates' significances. A discovery whose drawn peak lies below the
    level, as that of a narrow eclipse or a second signal may, is marked at its `judged` height on a dotted stem.
    """
    peaks = _drawn_heights(frequency, power, table, judged)
    is_raised = (
        np.asarray(table["harmonic_of"] < 0) & ~_is_broad(table) & (peaks < level) & (np.asarray(judged) > level)
    )
    heights = np.where(is_raised, judged, peaks)
    shown = np.arange(power.size)
    if power.size > 2 * PIXELS:  # the lowest and the highest of each stretch: the same picture, with no peak lost
        starts = across.groups(frequency, PIXELS)
        pieces = zip(starts, np.split(power, starts[1:]), strict=True)
        shown = np.unique([start + pick(piece) for start, piece in pieces for pick in (np.argmin, np.argmax)])
    before = ax.get_ylim()[1] if ax.lines else 0.0
    (line,) = ax.plot(across.of(frequency[shown]), power[shown], **styled(style, linewidth=0.8))
    if np.isfinite(level):
        ax.axhline(level, color="0.3", linestyle="--", linewidth=1, label=meaning)
    highest = max(power.max(initial=0), np.nan_to_num(level, posinf=0), *heights)
    ax.set(ylabel=name, ylim=(power.min(initial=0), max(1.08 * highest, before)))
    if is_raised.any():
        stems = across.of(table["frequency"].to_value("Hz")[is_raised]), peaks[is_raised], heights[is_raised]
        ax.vlines(*stems, colors=darker(line.get_color()), linestyles=":", linewidth=1)
    return across.finish(ax, table, heights, line.get_color())


def draw_periodogram(
    periodogram: Periodogram, ax: Axes | None = None, candidates: QTable | None = None, **style: Any
) -> Axes:
    spectrum, outcome = parts_of(periodogram)
    ax, layout, across = axes(ax), spectrum.layout, _HorizontalAxis(spectrum.layout)
    grid, name, table = layout.grid, _name(layout), periodogram.candidates() if candidates is None else candidates
    if (judged := outcome.judged()) is None:
        power, level, heights = (
            grid.as_sorted(spectrum.power),
            false_alarms_of(spectrum, outcome).level(0.01),
            table["power"],
        )
        meaning = _LEVEL + ", if the noise were white" * bool(outcome.noise_warnings())
    else:
        (power, model), name, meaning = judged, f"{name} against the measured noise", _LEVEL
        level, heights = model.level(0.01), model.power_for(np.asarray(table["logp"]))
    # Against the first parameter that has several values, with the highest power over any others.
    drawn, frequency = next((place for place, axis in enumerate(grid.bank.axes) if axis.size > 1), 0), grid.frequency[:]
    power = power.reshape(-1, grid.bank.axes[drawn].size, frequency.size)
    power = power[0] if len(power) == 1 else power.max(axis=0)
    if len(power) == 1:
        return _draw_line(ax, across, frequency, power[0], table, heights, name, level, meaning, style)
    parameter, colour, title = layout.parameters[drawn], style.pop("color", "C3"), style.pop("label", None)
    values = parameter.shown(grid.bank.axes[drawn][:], layout.units)
    columns, rows = across.groups(frequency, 400), _groups(values.value, 250)  # each cell shows its highest trial
    image = np.maximum.reduceat(np.maximum.reduceat(power, columns, axis=1), rows, axis=0)
    edges = across.of(_edges(frequency, columns)), _edges(values.value, rows)
    bar = ax.figure.colorbar(ax.pcolormesh(*edges, image, **styled(style, rasterized=True)), ax=ax)
    bar.set_label(f"{name}\n(dashes: {meaning})" if level < image.max() else name)
    if level < image.max():
        bar.ax.axhline(level, color="w", linestyle="--")
    ax.set(ylabel=labelled(parameter.label, values.unit), ylim=values.value[[0, -1]])
    if title:
        ax.set_title(title, loc="left")
    return across.finish(ax, table, table[parameter.name].value, colour)


def _edges(values: Array, starts: Array) -> Array:
    """Return edges halfway between the stretches, and no further out than the search went."""
    return np.r_[values[0], (values[starts[1:]] + values[starts[1:] - 1]) / 2, values[-1]]

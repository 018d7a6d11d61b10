"""This module folds photons, or a long light curve, in each of many time intervals at once."""

from typing import NamedTuple

import numpy as np

from .._base import Array
from ..inputs import Dataset, Photons
from ..kernels.fold import fold_intervals, fold_points
from ..kernels.jit import NO_DRIFT, UNWEIGHTED
from ..profiles.folding import Phased
from ..profiles.shifts import WEAK, Stack
from ..series.groups import centred

# Photon weights are grouped into this many classes, evenly spaced in the cube root of the weight. This loses under 1 %
# of the information in the weights.
_WEIGHT_CLASSES = 8


class Folded(NamedTuple):
    """The folded profiles of several time intervals."""

    stack: Stack
    middle: Array  # the mean time of each interval's data


def rows_between(time: Array, edges: Array) -> Array:
    """Return the index of the first point at or after each edge. The last interval includes its upper edge."""
    return np.append(np.searchsorted(time, edges[:-1]), np.searchsorted(time, edges[-1], "right"))


def _folds(phase: Array, weight: Array, rows: Array, nbin: int) -> Array:
    pairs = zip(rows[:-1].tolist(), rows[1:].tolist(), strict=True)
    return np.array([fold_points(phase[a:b], weight[a:b], np.ones(1), NO_DRIFT, nbin)[0] for a, b in pairs])


def _exposures(phased: Phased, data: Dataset, edges: Array, nbin: int) -> Array:
    """Return the seconds of good time in each bin of each interval."""
    edges = np.where(edges <= phased.data.time[0], -np.inf, np.where(edges >= phased.data.time[-1], np.inf, edges))
    edges = edges.clip(data.gti[0, 0], data.gti[-1, 1])
    pieces = data.during(np.column_stack([edges[:-1], edges[1:]]))
    start, turn, length = phased.rotation.good_phases(pieces) if pieces.gti.size else np.empty((3, 0))
    # The pieces come in order, so their running length tells where each interval starts.
    before = np.append(0, np.cumsum(np.diff(pieces.gti)[:, 0]))[np.searchsorted(pieces.gti[:, 0], edges)]
    rows = np.searchsorted(np.cumsum(length) - length / 2, before).tolist()
    return np.array(
        [
            fold_intervals(start[None, a:b], turn[None, a:b], length[a:b], nbin)[0] if b > a else np.zeros(nbin)
            for a, b in zip(rows[:-1], rows[1:], strict=True)
        ]
    )


def _of_photons(phased: Phased, edges: Array, nbin: int, exposure: bool) -> Folded:
    data, rows = phased.data, rows_between(phased.data.time, edges)
    if data.weight.size:
        root = np.cbrt(data.weight / np.abs(data.weight).max())
        kinds, kind = np.unique((root * (_WEIGHT_CLASSES - 1e-9)).astype(int), return_inverse=True)
        weights = np.bincount(kind, data.weight) / np.bincount(kind)
        counts = np.stack([_folds(phased.phase, (kind == n) * 1.0, rows, nbin) for n in range(kinds.size)], axis=1)
    else:
        counts, weights = _folds(phased.phase, UNWEIGHTED, rows, nbin)[:, None], np.ones(1)
    # The good time of each group counts in proportion to its rate.
    rates = [each.time.size / (np.diff(each.gti).sum() or np.inf) for each in data.members()]
    each = [rate * _exposures(phased, own, edges, nbin) for rate, own in zip(rates, data.members(), strict=True)]
    seconds = np.sum(each, axis=0)
    even = seconds.mean(axis=1, keepdims=True) + 1e-9
    seconds = np.where(exposure & seconds.any(axis=1, keepdims=True), seconds, even)
    return Folded(Stack(counts, seconds, weights), _middles(data.time, data.weight**2, rows))


def _middles(time: Array, weight: Array, rows: Array) -> Array:
    pairs = zip(rows[:-1].tolist(), rows[1:].tolist(), strict=True)
    if not weight.size:
        return np.array([time[a:b].sum() / (b - a) for a, b in pairs])
    return np.array([time[a:b] @ weight[a:b] / (weight[a:b].sum() or np.inf) or time[a] for a, b in pairs])


def folded(phased: Phased, edges: Array, nbin: int, exposure: bool) -> Folded:
    """Fold the data in each interval between consecutive `edges`. No interval may be empty."""
    data, rows = phased.data, rows_between(phased.data.time, edges)
    if isinstance(data, Photons):
        return _of_photons(phased, edges, nbin, exposure)
    flux, labels = vars(data)["flux"], np.zeros(data.time.size, int) if data.labels is None else data.labels
    if np.isfinite(data.counts):
        counts, expected = flux, flux - centred(flux, data.weight, labels)
    else:
        excess = centred(flux * data.weight, data.weight, labels)
        unit = float(np.sqrt(np.sum(excess**2 / data.weight) / data.weight.sum())) / WEAK or 1.0
        expected = data.weight * unit**2
        counts = expected + excess * unit
    stack = Stack(
        _folds(phased.phase, counts, rows, nbin)[:, None], _folds(phased.phase, expected, rows, nbin), np.ones(1)
    )
    return Folded(stack, _middles(data.time, expected, rows))

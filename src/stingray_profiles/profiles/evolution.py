"""How a pulse builds up with time."""

from dataclasses import dataclass, replace

import numpy as np

from .._base import Array
from .folding import Phased


@dataclass(frozen=True)
class Evolution:
    """The data in slices of time."""

    edges: Array  # seconds from the first point
    deviation: Array  # slices by bins: errors above the slice's mean, NaN where there are no data
    h: Array  # of all the data up to the end of each slice

    @classmethod
    def of(cls, phased: Phased, exposure: bool, slices: int = 32, nbin: int = 32) -> "Evolution":
        data = phased.data
        edges = np.linspace(data.time[0], data.time[-1], slices + 1)
        cuts = np.append(np.searchsorted(data.time, edges[:-1]), data.time.size)
        deviation, h, total = np.full((slices, nbin), np.nan), np.zeros(slices), None
        for number in range(slices):
            piece = data.part(slice(*cuts[number : number + 2]), *edges[number : number + 2])
            if piece.time.size and piece.gti.size:
                bins = replace(phased, data=piece).bins(8 * nbin, exposure)  # fine bins cost H next to nothing
                coarse = bins.rebinned(nbin)
                deviation[number] = np.where(coarse.noise_weight() > 0, coarse.deviations(), np.nan)
                total = bins if total is None else total.joined(bins)
            h[number] = 0.0 if total is None else total.test("h", 20).value
        return cls(edges - edges[0], deviation, h)

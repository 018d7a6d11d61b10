"""How a pulse builds up with time."""

from dataclasses import dataclass, replace

import numpy as np

from .._base import Array
from .folding import Phased
from .trial import profile_of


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
            part, gti = slice(*cuts[number : number + 2]), np.clip(data.gti, *edges[number : number + 2])
            gti = gti[gti[:, 1] > gti[:, 0]]
            if part.stop > part.start and gti.size:
                columns = {
                    name: column[part]
                    for name in ("time", "flux", "weight")
                    if (column := getattr(data, name)) is not None
                }
                piece = Phased(replace(data, gti=gti, **columns), phased.ephemeris)
                profile = profile_of(piece, 8 * nbin, exposure)  # fine bins cost H next to nothing
                excess, _, weight = profile.rebin(nbin)._levels()
                deviation[number] = np.where(weight > 0, excess * np.sqrt(weight), np.nan)
                total = profile if total is None else total + profile
            h[number] = 0.0 if total is None else total._test("h", 20).value
        return cls(edges - edges[0], deviation, h)

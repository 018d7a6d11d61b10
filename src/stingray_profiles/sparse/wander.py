"""The ways in which a star, or a telescope's zero point, may wander: a damped random walk beside white noise."""

from dataclasses import dataclass

import numpy as np

from .._base import Array, chunks
from ..kernels.wander import innovations, white_part

_RATIOS = (0.2, 0.5, 1.5, 4.0, 13.0, 50.0, 250.0, 2000.0)  # of the walk's variance to that of a typical point
_TIMES = 8  # damping times, evenly in the logarithm
_WHITE = 0.5  # the prior probability of no wander
_ROUNDING = 1e-11  # added to a diagonal, so that terms which the sampling cannot measure drop out


@dataclass(frozen=True)
class Wanders:
    """The alternatives, of which the first is white noise. Each takes the variance of the points' `white` noise."""

    ratio: Array
    memory: Array  # for each, the walk's correlation between each point and the one before
    log_prior: Array

    @classmethod
    def at(cls, time: Array) -> "Wanders":
        steps, span = np.diff(time, prepend=time[0]), time[-1] - time[0]
        # From the closest tenth of the points: those of one night share its weather.
        damping = np.geomspace(3 * np.quantile(steps[steps > 0], 0.1), 2 * span, _TIMES)
        ratio, count = np.append(0.0, np.tile(_RATIOS, _TIMES)), _TIMES * len(_RATIOS)
        memory = np.exp(-steps / damping[:, None])[np.append(0, np.arange(_TIMES).repeat(len(_RATIOS)))]
        return cls(ratio, memory, np.log(np.append(_WHITE, np.full(count, (1 - _WHITE) / count))))

    def _walk(self, white: Array) -> Array:
        return self.ratio * white.size / np.sum(1 / white)

    def whitened(self, columns: Array, white: Array, which: slice) -> tuple[Array, Array]:
        """For some alternatives: the columns without their correlations, and the log determinant of those."""
        found, variance = innovations(columns, white, self._walk(white)[which], self.memory[which])
        return found, np.log(variance).sum(axis=-1)

    def without(self, values: Array, white: Array, which: int) -> tuple[Array, Array]:
        """As `white_part`."""
        return white_part(values, white, self._walk(white)[which], self.memory[which])

    def likelihoods(self, columns: Array, white: Array, means: int) -> Array:
        """For each alternative (rows): the log likelihood of the last column, at the best noise level, with the prior.

        Its columns are for a fit of the first `means` columns, and then of each further one as well. The likelihood
        is restricted (Patterson & Thompson 1971), since a mean takes much of a slow walk with it.
        """
        found = []
        for some in chunks(self.ratio.size, 2**20 // columns.size):
            whitened, logdet = self.whitened(columns, white, some)
            gram = whitened.swapaxes(1, 2) @ whitened
            diagonal = np.einsum("...ii->...i", gram)
            diagonal[:, means:-1] += _ROUNDING * diagonal[:, :-1].max(axis=1, keepdims=True)
            diagonal[:, -1] += _ROUNDING * diagonal[:, -1] + 1e-300
            root = np.linalg.cholesky(gram)
            chi2 = np.cumsum(root[:, -1, : means - 1 : -1] ** 2, axis=1)[:, ::-1]
            logdet += 2 * np.log(np.einsum("...ii->...i", root)[:, :means]).sum(axis=1)
            found.append(-((white.size - means) * np.log(chi2) + logdet[:, None]) / 2)
        return np.vstack(found) + self.log_prior[:, None]

    def log_odds(self, residuals: Array, white: Array) -> Array:
        """Of each alternative against white noise."""
        likelihood = self.likelihoods(np.column_stack([np.ones(residuals.size), residuals]), white, 1)[:, 0]
        return likelihood - likelihood[0]

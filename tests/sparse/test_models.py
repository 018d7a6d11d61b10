"""The walk and the likelihoods against dense algebra."""

import numpy as np
import pytest
import star_scenarios as made
from scipy import stats

from stingray_profiles.sparse.eclipses import _log_tail
from stingray_profiles.sparse.wander import Wanders


def test_the_kalman_filter_is_the_inverse_of_the_covariance(rng):
    time, white, values = made.nights(rng, 40), rng.uniform(0.5, 2, 40), rng.normal(size=(40, 3))
    wanders, which = Wanders.at(time), 44
    decay = np.cumsum(-np.log(wanders.memory[which]))
    matrix = np.diag(white) + wanders.ratio[which] / np.mean(1 / white) * np.exp(-np.abs(decay[:, None] - decay))
    inverse = np.linalg.inv(matrix)
    (whitened,), (logdet,) = wanders.whitened(values, white, slice(which, which + 1))
    np.testing.assert_allclose(whitened.T @ whitened, values.T @ inverse @ values)
    assert logdet == pytest.approx(np.linalg.slogdet(matrix)[1])
    left, share = wanders.without(values[:, 0].copy(), white, which)
    np.testing.assert_allclose([left, share], [white * (inverse @ values[:, 0]), white * np.diag(inverse)])

    gram = values.T @ inverse @ values
    chi2 = [gram[2, 2] - gram[2, :n] @ np.linalg.solve(gram[:n, :n], gram[:n, 2]) for n in (1, 2)]
    exact = -(39 * np.log(chi2) + logdet + np.log(gram[0, 0])) / 2 + wanders.log_prior[which]
    np.testing.assert_allclose(wanders.likelihoods(values, white, 1)[which], exact)


def test_the_hypergeometric_tail():
    assert _log_tail(9, 14, 10, 200) == pytest.approx(stats.hypergeom.logsf(8, 200, 10, 14))

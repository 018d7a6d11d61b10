"""The walk and the likelihoods against dense algebra."""

import numpy as np
import pytest
import star_scenarios as made
from scipy import stats

from stingray_profiles.noise.random_walk import RandomWalks, nights_of
from stingray_profiles.uneven.eclipses import _log_tail


def test_the_kalman_filter_is_the_inverse_of_the_covariance(rng):
    time, white, values = made.nights(rng, 40), rng.uniform(0.5, 2, 40), rng.normal(size=(40, 3))
    time = np.sort(np.append(time[:25], time[:15] + 0.02)) * 86400
    walks, night = RandomWalks.at(time), nights_of(time)
    which = int(np.flatnonzero(walks.offset)[109])
    decay = np.cumsum(-np.log(walks.memory[walks.damping[which]]))
    red = walks.walk[which] * np.exp(-np.abs(decay[:, None] - decay)) + walks.offset[which] * (night[:, None] == night)
    matrix = np.diag(white) + red / np.mean(1 / white)
    assert walks.walk[which] and walks.offset[which] and night[-1] < 25
    inverse = np.linalg.inv(matrix)
    (whitened,), (logdet,) = walks.whitened(values, white, slice(which, which + 1))
    np.testing.assert_allclose(whitened.T @ whitened, values.T @ inverse @ values)
    assert logdet == pytest.approx(np.linalg.slogdet(matrix)[1])
    left, share = walks.without(values[:, 0].copy(), white, which)
    np.testing.assert_allclose([left, share], [white * (inverse @ values[:, 0]), white * np.diag(inverse)])

    gram = values.T @ inverse @ values
    chi2 = [gram[2, 2] - gram[2, :n] @ np.linalg.solve(gram[:n, :n], gram[:n, 2]) for n in (1, 2)]
    exact = -(39 * np.log(chi2) + logdet + np.log(gram[0, 0])) / 2 + walks.log_prior[which]
    np.testing.assert_allclose(walks.likelihoods(values, white, 1)[which], exact)


def test_the_hypergeometric_tail():
    assert _log_tail(9, 14, 10, 200) == pytest.approx(stats.hypergeom.logsf(8, 200, 10, 14))

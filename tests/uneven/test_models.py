"""The walk and the likelihoods against dense algebra."""

import numpy as np
import pytest
import star_scenarios as made
from scipy import stats

from stingray_profiles.kernels.random_walk import smooth_innovations
from stingray_profiles.model.points import Points
from stingray_profiles.model.shape import Shape
from stingray_profiles.model.solve import Linear, Signal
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
    kalman = walks.filter(white, which)
    whitened, logdet = kalman.whitened(values), kalman.log_determinant
    np.testing.assert_allclose(whitened.T @ whitened, values.T @ inverse @ values)
    assert logdet == pytest.approx(np.linalg.slogdet(matrix)[1])
    left, share = kalman.detrended(values[:, 0].copy())
    np.testing.assert_allclose([left, share], [white * (inverse @ values[:, 0]), white * np.diag(inverse)])

    gram = values.T @ inverse @ values
    chi2 = [gram[2, 2] - gram[2, :n] @ np.linalg.solve(gram[:n, :n], gram[:n, 2]) for n in (1, 2)]
    exact = -(39 * np.log(chi2) + logdet + np.log(gram[0, 0])) / 2 + walks.log_prior[which]
    np.testing.assert_allclose(walks.fits(values, white, 1)[0][which], exact)


def test_the_bound_on_the_hypergeometric_tail_is_close():
    found = np.arange(3, 11)
    excess = _log_tail(found, 14, 10, 200) - stats.hypergeom.logsf(found - 1, 200, 10, 14)
    assert np.all((excess > -1e-9) & (excess < 0.01))


def test_the_filter_of_a_smooth_process_is_the_inverse_of_its_covariance(rng):
    time, white, columns = np.sort(rng.uniform(0, 10, 40)), rng.uniform(0.5, 2, 40), rng.normal(size=(40, 2))
    lag = np.abs(time[:, None] - time) / 1.7
    covariance = np.diag(white) + 30 * (1 + lag) * np.exp(-lag)
    whitened, (logdet,) = smooth_innovations(columns, white, np.array([30.0]), np.diff(time, prepend=0)[:, None] / 1.7)
    whitened = whitened[..., 0]
    np.testing.assert_allclose(whitened.T @ whitened, columns.T @ np.linalg.solve(covariance, columns))
    assert logdet == pytest.approx(np.linalg.slogdet(covariance)[1])


def test_predictions_of_blocks_are_those_of_fits_without_them(rng):
    time, ones = np.sort(rng.uniform(0, 10, 40)), np.ones(40)
    points = Points(time, np.sin(2 * np.pi * time) + rng.normal(size=40), ones, np.zeros(40, int), ones)
    design = np.column_stack([ones, Shape(2).columns(time)])
    left = points.value - design @ np.linalg.lstsq(design[:25], points.value[:25])[0]
    held_out = Linear(points, [Signal(time, np.empty((40, 0)), Shape(2))]).held_out(np.array([0, 10, 25]))
    np.testing.assert_allclose(held_out[25:], left[25:], atol=0.01)

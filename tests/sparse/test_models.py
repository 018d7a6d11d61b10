"""The walk, the screen and the likelihoods against dense algebra."""

import numpy as np
import pytest
import star_scenarios as made
from scipy import stats

from stingray_profiles.engine.screen import rough_power
from stingray_profiles.inputs import prepare
from stingray_profiles.series.trial import STEADY, Tile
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


@pytest.mark.parametrize("start", [0.01, 7.0])
@pytest.mark.parametrize("is_h", [False, True])
def test_the_screen_is_near_the_plain_statistic(rng, start, is_h):
    time = rng.uniform(0, 300, 200)
    series = prepare((time, rng.normal(size=200) + 3 * (time * (start + 0.2) % 1 < 0.1), 1.0)).series(False)
    frequency = start + 1e-4 * np.arange(9000)
    powers = series.powers(frequency, STEADY, 6)
    exact = powers.best()[0] if is_h else powers.added.sum(axis=0)
    rough = rough_power(series, Tile(frequency, 1e-4), 6, is_h)
    assert np.corrcoef(rough, exact)[0, 1] > 0.97 and rough.max() == pytest.approx(exact.max(), rel=0.07)


def test_the_hypergeometric_tail():
    assert _log_tail(9, 14, 10, 200) == pytest.approx(stats.hypergeom.logsf(8, 200, 10, 14))

"""The engine knows nothing of any one parameter: a template that it has never seen works as the derivatives do."""

import numpy as np
import pytest
import scenarios
from helpers import assert_accurate, photon_z2
from scenarios import ORBITS

from stingray_profiles.engine.grid import Axis, Bank, Grid
from stingray_profiles.engine.power import Engine
from stingray_profiles.engine.runner import Runner
from stingray_profiles.engine.scan import scan_powers
from stingray_profiles.engine.statistic import Statistic
from stingray_profiles.inputs import prepare
from stingray_profiles.series.sampling import Sampling
from stingray_profiles.series.trial import Template
from stingray_profiles.timing.templates import Derivatives

OMEGA = 2 * np.pi / 400


class Wobble(Template):
    """A phase that swings by so many cycles."""

    def cycles(self, time):
        return self.values[0] * np.sin(OMEGA * time)

    def slopes(self, time):
        return [np.sin(OMEGA * time)]

    def times(self, factor):
        return self.at([self.values[0] * factor])

    def bound(self, order, reach, beside=None):
        return abs(self.values[0] - (beside.values[0] if beside else 0.0)) * OMEGA**order


@pytest.mark.parametrize("size", [500, 60_000])
def test_a_template_that_is_no_polynomial(rng, size):
    data = prepare(scenarios.photons(rng, size, ORBITS, 0.11, 0.9), gti=ORBITS)
    grid = Grid(Axis.covering(0.105, 0.115, 2e-4, True), Bank(Wobble(), (Axis.of([-0.4, 0.0, 0.1]),)))
    power = scan_powers(Engine((data.series(True),), Statistic("z2n", 2)), grid, Runner(1))[0].ravel()
    index = np.append(rng.integers(grid.size, size=8), power.argmax())
    for value, trial in zip(power[index], grid.trials(index), strict=True):

        def phase(t, trial=trial):
            return trial.frequency * t + trial.template.cycles(t)

        assert_accurate(value, photon_z2(data.time, data.gti, phase, 2, pieces=16)[-1])


def test_the_metric_of_even_sampling():
    """The rms of t, t²/2 and t³/6 less their lower orders: the norms of Legendre's polynomials."""
    series, span = prepare(np.arange(20_000.0)).series(True), 20_000.0
    expected = 2 * np.pi * np.array([span / 12**0.5, span**2 / 720**0.5, span**3 / 100_800**0.5])
    assert Sampling((series,), Derivatives((0.0, 0.0))).widths == pytest.approx(expected, rel=1e-6)
    assert Sampling((series,), Wobble((0.0,))).widths[1] == pytest.approx(2 * np.pi / 2**0.5, rel=1e-3)


def test_the_metric_gives_the_loss_of_power(rng):
    series = prepare(scenarios.photons(rng, 2000, ORBITS[[0, 1, 5]])).series(True)
    sampling = Sampling((series,), Derivatives((0.0, 0.0)))
    change = sampling.directions(np.array([True, True, True])) @ [0.05, -0.03, 0.04]
    phase = change[0] * series.time + Derivatives(tuple(change[1:])).cycles(series.time)
    assert sampling.distance(change) ** 2 == pytest.approx(0.005)
    assert 1 - abs(np.exp(2j * np.pi * phase).mean()) ** 2 == pytest.approx(0.005, rel=0.01)

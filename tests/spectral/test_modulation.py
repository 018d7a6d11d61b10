import numpy as np
import pytest
import real_noise
from helpers import lenient

import stingray_profiles as sp
from stingray_profiles.candidates.refine import Peak
from stingray_profiles.inputs import prepare
from stingray_profiles.searches.options import Options
from stingray_profiles.searches.planning import make_plan
from stingray_profiles.series.trial import Trial
from stingray_profiles.spectral.fit import fit_peak
from stingray_profiles.spectral.modulation import fit_modulation
from stingray_profiles.spectral.remainder import Remainder


def modulation_of(flux, rng, frequency=1.0):
    time = np.arange(0, 2000, 0.1)
    series = prepare((time, flux(time) + rng.normal(size=time.size), 1.0)).series(True)
    pulse = series.fit(Trial(frequency), 1)
    rest = series.without(pulse)
    return rest, fit_modulation(rest, pulse, np.ones(1), 1)


def test_a_steady_source_has_none(rng):
    assert not any(modulation_of(lambda t: 3 * np.cos(2 * np.pi * t), rng)[1] for _ in range(30))


@pytest.mark.parametrize("amplitude", [0.3, 30.0])
def test_a_drift_is_measured_and_taken_out_whole(rng, amplitude):
    rest, found = modulation_of(lambda t: amplitude * np.cos(2 * np.pi * (t + 1e-6 * (t - 1000) ** 2)), rng)
    assert found.drift.offsets == pytest.approx((-0.0018, 0.0018), abs=6e-4) and found.drift.share > 0.7
    left = rest.without(found).powers(np.linspace(0.98, 1.02, 300), Trial(1.0).template, 1).added
    assert left.max() < 20


def test_a_fading_source_keeps_its_frequency(rng):
    found = modulation_of(lambda t: np.exp(-t / 1000) * np.cos(2 * np.pi * t), rng)[1]
    assert found.share == pytest.approx(0.24, abs=0.04) and found.drift is None


@pytest.mark.parametrize("amplitudes", [(3, 1, 0), (300, 100, 80)])
def test_steady_neighbours_are_no_modulation(rng, amplitudes):
    assert not modulation_of(lambda t: np.cos(2 * np.pi * np.outer(t, [1, 1.0042, 1.0069])) @ amplitudes, rng)[1]


@lenient
def test_the_strongest_harmonic_is_one_that_the_gaps_allow_to_be_fitted(rng):
    time = np.flatnonzero(np.arange(4000) % 50 < 20).astype(float)
    flux = 3 * np.cos(2 * np.pi * 0.24 * time) + rng.normal(size=time.size)
    given = {"statistic": "h", "nharm": 20, "nbin": None, "workers": 1, "executor": None, "exposure": True}
    options = Options.of(given | {"fmin": 0.01, "fmax": 0.03, "gti": None})
    data = Remainder.of(make_plan(options.prepared((time, flux, 1.0)), options), options.runner)
    model = fit_peak(data, Peak(Trial(0.02), 20))
    assert model.peak.harmonic <= model.nharm < 20


@lenient
def test_the_error_of_a_drifting_frequency_covers_its_middle(rng):
    row = sp.find_candidates(real_noise.in_orbit(rng), 1.095, 1.105, statistic="z2n")[0]
    assert 5e-4 < abs(row["frequency"].value - 1.1) < 2 * row["frequency_err"].value

"""H solves for the window's first harmonics, and for the rest only where they could count."""

import numpy as np
import pytest
import screen as made

from stingray_profiles.inputs import prepare
from stingray_profiles.series.harmonic import tile_powers
from stingray_profiles.series.trial import STEADY, Tile


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(("gti", "start"), [(made.GAP, 0.2), (made.GAP, 40.0), (made.ORBITS, 2.0)])
def test_it_is_the_h_of_direct_sums(rng, gti, start, weighted):
    step = 0.02 / gti.max()
    frequency = start + step * np.arange(20_000)
    times = made.photons(rng, 2000, gti, frequency[7000], 0.05, 0.01)
    series = prepare(times, gti=gti, weights=rng.uniform(0, 1, times.size) if weighted else None).series(True)
    quick = next(tile_powers(series, Tile(frequency, step), 20, for_h=True))
    (found, chosen), (exact, best) = quick.best(), series.powers(frequency, STEADY, 20).best()
    assert np.mean(quick.added[-1] == 0) > 0.8 and best.max() > 12
    np.testing.assert_allclose(found, exact, atol=1e-3, rtol=1e-5)
    np.testing.assert_array_equal(chosen, best)

import astropy.units as u
import numpy as np
import pytest
import scenarios

import stingray_profiles as sp


def test_a_profile_shows_two_cycles_and_its_model():
    phase = (np.arange(16) + 0.5) / 16
    ax = sp.GaussianProfile((15 + np.sin(2 * np.pi * phase)) * u.mag, 0.01).plot()
    data, model = ax.lines
    assert ax.yaxis_inverted() and "mag" in ax.get_ylabel() and data.get_xdata().size == 32
    np.testing.assert_allclose(model.get_ydata(), 15 + np.sin(2 * np.pi * model.get_xdata()))
    rates = sp.BinnedPoissonProfile([200, 100, 300], exposure=[2, 1, 3]).plot()
    assert not rates.yaxis_inverted() and set(rates.lines[0].get_ydata()) == {100}


def test_a_long_periodogram_loses_no_peak(rng):
    found = sp.search(scenarios.photons(rng, 1000, frequency=77.7, amplitude=0.6), 1, 100, statistic="z2n")
    ax = found.plot()
    line, level = ax.lines
    assert line.get_ydata().size <= 4000 < found.power.size
    assert set(np.sort(found.power[::-1])[-1:]) <= set(line.get_ydata())
    assert level.get_ydata()[0] == found.false_alarm_level(0.01)
    assert ax.collections[-1].get_offsets()[0, 0] == pytest.approx(77.7, abs=1e-3)


def test_derivatives_make_an_image(rng):
    found = sp.search(scenarios.photons(rng, 500), 1, 1.3, statistic="z2n", fdot=(-1e-5, 1e-5))
    assert found.plot().collections[0].get_array().max() == found.power.max()


def test_notebook_displays():
    profile = sp.BinnedPoissonProfile([120, 80, 100, 100])
    assert "image/png" in profile._repr_html_() and "<td>0.046</td>" in profile.ef()._repr_html_()
    with pytest.raises(sp.InputError, match="stack"):
        sp.BinnedPoissonProfile(np.ones((2, 4))).plot()

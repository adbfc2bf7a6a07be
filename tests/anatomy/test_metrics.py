import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import neofem as nf


@given(st.floats(0.01, np.pi), st.floats(1e-9, 1e3), st.floats(-5, 5))
def test_rdm_is_the_chord_and_mag_the_ratio(angle, scale, offset):
    first, second = np.array([1, -1, 0, 0]), np.array([0, 0, 1, -1])
    turned = scale * (np.cos(angle) * first + np.sin(angle) * second + offset)
    assert nf.rdm(turned, first) == pytest.approx(2 * np.sin(angle / 2))
    assert nf.mag(turned, first) == pytest.approx(abs(1 - scale), abs=1e-9)


def test_magnetic_lead_fields_keep_their_mean():
    gain = np.random.default_rng(0).normal(size=(4, 2, 3))
    places = np.eye(4, 3)
    for sensors, differs in ((nf.Electrodes(places), False), (nf.Coils(places, (0, 0, 1)), True)):
        pair = (nf.LeadField(g, sensors, np.zeros((2, 3))) for g in (gain, gain + 1))
        assert (nf.rdm(*pair) > 1e-9).tolist() == [differs] * 2


@pytest.mark.parametrize(
    ("u", "message"), [([1, 1, 1], "flat"), ([1, 2], "same shape"), ([1, np.nan, 2], "NaN")]
)
def test_what_cannot_be_compared(u, message):
    with pytest.raises(nf.InputError, match=message):
        nf.rdm(u, [1, 2, 3])

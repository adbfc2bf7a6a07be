import numpy as np
import pytest

import neofem as nf

PLACES = 0.06 * np.eye(3)


def test_picking_keeps_each_contact_with_its_name():
    cap = nf.Electrodes(PLACES, ["a", "b", "c"], diameter=[0.001, 0.002, 0.003], impedance=100)
    picked = cap.pick(["c", "a"])
    assert picked.names == ("c", "a")
    assert picked.diameter.tolist() == [0.003, 0.001]
    assert np.array_equal(picked.positions, PLACES[[2, 0]])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: nf.Electrodes(PLACES, ["a", "b", "a"]), "a is used twice"),
        (lambda: nf.Electrodes(PLACES, ["a"]), "1 names for 3"),
        (lambda: nf.Electrodes(PLACES, diameter=0.01), "both"),
        (lambda: nf.Electrodes(PLACES).with_contacts(10, 1000), "millimetres"),
        (lambda: nf.Electrodes(PLACES).with_contacts(0.01, 0), "impedance"),
        (lambda: nf.Coils(PLACES, np.diag([1, 0, 1])), "Coil 1 has a zero normal"),
        (lambda: nf.Coils.gradiometers(PLACES, PLACES, 50), "millimetres"),
        (lambda: nf.Dipoles(PLACES, PLACES[:2]), "one moment for each"),
    ],
)
def test_bad_sensors_and_dipoles(make, message):
    with pytest.raises(nf.InputError, match=message):
        make()

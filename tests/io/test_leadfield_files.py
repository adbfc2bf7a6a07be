import numpy as np
import pytest
from scipy.io import loadmat

import neofem as nf

RNG = np.random.default_rng(0)
SPOTS = RNG.normal(0, 0.05, (4, 3))
SENSORS = [
    nf.Electrodes(SPOTS, ["Fp1", "é", "=1", "Cz"]),
    nf.Electrodes(SPOTS, landmarks={"lpa": SPOTS[0]}, notes="Moved.").with_contacts(0.01, 5000),
    nf.Coils(SPOTS, (0, 0, 1)),
    nf.Coils.gradiometers(SPOTS, (0, 1, 0), 0.03),
]


def lead_of(sensors):
    about = {"order": np.int64(2), "sigma": {"skull": 0.04}}
    gain = RNG.normal(size=(4, 3, 3))
    return nf.LeadField(gain, sensors, SPOTS[:3], landmarks={"rpa": SPOTS[1]}, metadata=about)


@pytest.mark.parametrize("sensors", SENSORS)
def test_npz_gives_everything_back(tmp_path, sensors):
    (lead := lead_of(sensors)).save(tmp_path / "a.NPZ")
    again = nf.read_leadfield(tmp_path / "a.NPZ")
    assert type(again.sensors) is type(sensors)
    np.testing.assert_equal(vars(again.sensors), vars(sensors))
    np.testing.assert_equal(vars(again) | {"sensors": 0}, vars(lead) | {"sensors": 0})


def test_frozen_sample(samples):
    lead = nf.read_leadfield(samples / "leadfield-v1.npz")
    assert lead.gain.tolist() == [[[0, 1, 2]], [[3, 4, 5]]]
    assert lead.names == ("Cz", "Fp1")
    assert lead.sensors.impedance.tolist() == [5000, 10000]


def test_newer_foreign_and_pickled_files_are_refused(tmp_path, samples):
    with np.load(samples / "leadfield-v1.npz") as file:
        arrays = dict(file)
    newer = arrays["neofem"].item().replace('"version": 1', '"version": 2')
    for content, message in (
        (arrays | {"neofem": newer}, "Upgrade neofem"),
        ({"gain": arrays["gain"]}, "not a lead field"),
        (arrays | {"names": arrays["names"].astype(object)}, "allow_pickle"),
    ):
        np.savez(tmp_path / "a.npz", **content)
        with pytest.raises(nf.InputError, match=message):
            nf.read_leadfield(tmp_path / "a.npz")


@pytest.mark.parametrize("sensors", SENSORS[::3])
def test_fieldtrip(tmp_path, sensors):
    (lead := lead_of(sensors)).save(tmp_path / "a.mat")
    saved = loadmat(tmp_path / "a.mat", simplify_cells=True)
    model = saved["leadfield"]
    np.testing.assert_array_equal(np.stack(model["leadfield"], axis=1), lead.gain)
    assert tuple(model["label"]) == lead.names
    if "grad" in saved:
        grad = saved["grad"]
        np.testing.assert_allclose(grad["tra"] @ grad["coilpos"], [[0, -0.03, 0]] * 4, atol=1e-15)
    else:
        assert (model["cfg"]["reference"], model["cfg"]["leadfieldunit"]) == ("average", "V/(A*m)")

from pathlib import Path

import numpy as np
from scipy.io import loadmat

import neofem as nf

SAMPLE = Path(__file__).parents[1] / "samples" / "fieldtrip-v1.mat"


def sample_lead():
    cap = nf.Electrodes([(0, 0, 0.06), (0.06, 0, 0)], ["Cz", "T8"])
    gain = np.arange(1.0, 7).reshape(1, 2, 3) * [[[1]], [[-1]]]
    return nf.LeadField(gain, cap, [(0, 0, 0.01), (0, 0.02, 0)], landmarks={"nasion": (0, 0.06, 0)})


def saved(lead, folder):
    lead.save(folder / "lead.mat")
    return loadmat(folder / "lead.mat", simplify_cells=True)


def test_eeg_states_order_reference_and_units(baby_lead, tmp_path):
    file = saved(baby_lead, tmp_path)
    lead, elec = file["leadfield"], file["elec"]
    assert tuple(lead["label"]) == tuple(elec["label"]) == baby_lead.names
    np.testing.assert_array_equal(np.stack(lead["leadfield"], axis=1), baby_lead.gain)
    np.testing.assert_array_equal(lead["pos"], baby_lead.positions)
    np.testing.assert_array_equal(elec["elecpos"], baby_lead.sensors.positions)
    np.testing.assert_allclose(elec["tra"] @ lead["leadfield"][0], lead["leadfield"][0], atol=1e-9)
    assert lead["inside"].all()
    assert (lead["unit"], elec["unit"], lead["leadfielddimord"]) == ("m", "m", "{pos}_chan_ori")
    assert (lead["cfg"]["reference"], lead["cfg"]["leadfieldunit"]) == ("average", "V/(A*m)")


def test_meg_coils_add_up_to_their_channels(small_sphere, sphere_info, trans, tmp_path):
    coils = nf.sensors_from_mne(small_sphere, sphere_info, trans, kind="meg")
    coils = coils.pick(["MEG 0", "MEG 1", "MEG 2"])
    file = saved(nf.LeadField(np.ones((3, 1, 3)), coils, (0, 0, 0)), tmp_path)
    grad = file["grad"]
    assert list(grad["chanunit"]) == ["T", "T/m", "T"]
    assert file["leadfield"]["cfg"]["leadfieldunit"] == "T/(A*m) or T/m/(A*m)"
    # Only the magnetometer sees an even field.
    even = grad["tra"] @ grad["coilori"] @ grad["chanori"][0]
    np.testing.assert_allclose(even, (1, 0, 0), atol=1e-3)


def test_the_layout_is_that_of_the_frozen_sample(tmp_path):
    frozen, fresh = loadmat(SAMPLE, simplify_cells=True), saved(sample_lead(), tmp_path)
    assert frozen["leadfield"]["cfg"]["neofem_format"] == 1
    for name in ("leadfield", "elec"):
        assert repr(fresh[name]) == repr(frozen[name])

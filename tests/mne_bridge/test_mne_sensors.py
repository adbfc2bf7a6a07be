import mne
import numpy as np
import pytest

import neofem as nf


def test_a_clinical_edf_gets_the_positions_of_its_names(data, baby):
    raw = mne.io.read_raw_edf(data / "eeg" / "eeg_burst_eg.edf", verbose="error")
    cap = nf.sensors_from_mne(baby, raw.info)
    assert list(cap.names) == raw.ch_names[:19]
    old = cap.pick(["EEG T3-Ref", "EEG T6-Ref", "EEG Cz-Ref"]).positions
    new = nf.standard_cap(baby, "10-20").pick(["T7", "P8", "Cz"]).positions
    np.testing.assert_allclose(old, new, atol=1e-4)
    assert "assumed" in cap.notes[0]


def test_an_adult_montage_is_fitted_to_the_baby(baby, baby_lead):
    info = mne.create_info(["Fz", "Cz", "Pz", "C3", "C4", "T7", "T8", "O1", "Fp2"], 100.0, "eeg")
    info.set_montage("biosemi64")
    cap = nf.sensors_from_mne(baby, info)
    gaps = cap.positions - baby_lead.sensors.pick(cap.names).positions
    assert np.linalg.norm(gaps, axis=1).max() < 0.015
    assert baby_lead.to_mne(info).ch_names == info.ch_names


def test_a_coregistration_alone_moves_the_montage(small_sphere, sphere_info, trans):
    cap = nf.sensors_from_mne(small_sphere, sphere_info, trans, kind="eeg")
    places = np.array([channel["loc"][:3] for channel in sphere_info["chs"][48:]])
    np.testing.assert_allclose(cap.positions, mne.transforms.apply_trans(trans, places), atol=1e-9)
    astray = mne.Transform("head", "mri", mne.transforms.translation(z=0.03))
    with pytest.raises(nf.InputError, match="from the scalp"):
        nf.sensors_from_mne(small_sphere, sphere_info, astray, kind="eeg")


def test_coils_follow_the_landmarks_without_a_trans(baby, sphere_info):
    marks = [baby.landmarks[name] for name in ("nasion", "lpa", "rpa")]
    trans = mne.Transform("mri", "head", mne.transforms.get_ras_to_neuromag_trans(*marks))
    info = mne.pick_info(sphere_info, range(48))
    own, given = nf.sensors_from_mne(baby, info), nf.sensors_from_mne(baby, info, trans)
    np.testing.assert_allclose(own.positions, given.positions, atol=1e-9)
    np.testing.assert_allclose(own.normals, given.normals, atol=1e-9)


def test_what_cannot_be_placed_is_refused(small_sphere, sphere_info, trans):
    head = small_sphere
    bare = nf.Head(head.points, head.tets, head.labels, head.tissues)
    gap = sphere_info.copy()
    gap["chs"][50]["loc"][:] = np.nan
    numbered = mne.create_info(["E1", "E2"], 100.0, "eeg")
    for arguments, kind, message in [
        ((head, sphere_info), None, "both EEG and MEG"),
        ((head, sphere_info), "ecog", "Unknown kind"),
        ((sphere_info, head), None, "Give the head first"),
        ((head, "baby.edf"), None, "Give raw.info"),
        ((bare, sphere_info), "meg", "no nasion"),
        ((head, gap, trans), "eeg", "EEG 2 have no position"),
        ((head, numbered), None, "E1, E2 are not among the 10-5"),
        ((head, numbered, trans), None, "no montage"),
        ((head, mne.create_info(["M"], 100.0, "mag")), None, "dev_head_t|no position"),
    ]:
        with pytest.raises(nf.InputError, match=message):
            nf.sensors_from_mne(*arguments, kind=kind)

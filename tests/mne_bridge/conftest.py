import mne
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import neofem as nf


def rigid(source, target, degrees, shift):
    matrix = np.eye(4)
    matrix[:3, :3] = Rotation.from_euler("xyz", degrees, degrees=True).as_matrix()
    matrix[:3, 3] = shift
    return mne.Transform(source, target, matrix)


def upper_directions(count):
    height = 1 - 1.5 * (np.arange(count) + 0.5) / count
    turn, ring = 2.399963 * np.arange(count), np.sqrt(1 - height**2)
    return np.column_stack([ring * np.cos(turn), ring * np.sin(turn), height])


@pytest.fixture(autouse=True, scope="package")
def _quiet():
    with mne.use_log_level("warning"):
        yield


@pytest.fixture(scope="session")
def trans():
    # With a longer shift, MNE 1.13 drops sources from its own sphere model as outside.
    return rigid("head", "mri", (20, -35, 50), (0.004, -0.005, 0.006))


@pytest.fixture(scope="session")
def sphere_info(trans):
    """32 electrodes and 48 coils of three types, around a 60 mm sphere at the origin of "mri"."""
    coil = mne.io.constants.FIFF
    types = [
        coil.FIFFV_COIL_VV_MAG_T3,
        coil.FIFFV_COIL_VV_PLANAR_T1,
        coil.FIFFV_COIL_BABY_GRAD,
    ] * 16
    names = [f"MEG {k}" for k in range(48)] + [f"EEG {k}" for k in range(32)]
    info = mne.create_info(names, 100.0, ["mag", "grad", "mag"] * 16 + ["eeg"] * 32)
    centre = np.linalg.inv(trans["trans"])[:3, 3]
    places = dict(zip(names[48:], centre + 0.06 * upper_directions(32), strict=True))
    info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))
    info["dev_head_t"] = rigid("meg", "head", (-10, 5, 25), centre + 0.003)
    for channel, kind, normal in zip(info["chs"], types, upper_directions(48), strict=False):
        across = np.linalg.svd(normal[None])[2][1]
        channel["loc"][:] = [*0.085 * normal, *across, *np.cross(normal, across), *normal]
        channel["coil_type"] = kind
    return info


@pytest.fixture(scope="session")
def baby():
    """A coarse newborn, turned and shifted so that its frame is far from MNE's."""
    head = nf.newborn_head(weeks=36, size=0.007)
    matrix = rigid("mri", "mri", (30, 10, 100), (0.1, -0.05, 0.02))["trans"]
    marks = {k: mne.transforms.apply_trans(matrix, p) for k, p in head.landmarks.items()}
    points = mne.transforms.apply_trans(matrix, head.points)
    return nf.Head(points, head.tets, head.labels, head.tissues, marks)


@pytest.fixture(scope="session")
def baby_model(baby):
    return nf.Model(baby)


@pytest.fixture(scope="session")
def baby_lead(baby, baby_model):
    return baby_model.leadfield(nf.standard_cap(baby, "10-20"), nf.source_grid(baby, 0.01))

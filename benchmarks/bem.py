"""Our boundary elements beside OpenMEEG's and MNE's, on OpenMEEG's Head3 spheres.

    python benchmarks/bem.py

It reads the real data from the folder that NEOFEM_DATA names. Each time covers everything from
the surfaces to the gain, with the code already compiled.
"""

import os
import sys
import time
import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np

import neofem as nf
from neofem.analytic import sphere_gain
from neofem.bem import BemModel
from neofem.geometry.closed import closed_surface
from neofem.geometry.icosphere import icosphere

DATA = Path(os.environ.get("NEOFEM_DATA", Path(__file__).parents[2] / "shared" / "data"))
# The unit spheres are scaled to a head, which MNE expects. RDM and MAG do not depend on it.
SCALE = 0.1
RADII, SIGMA = SCALE * np.array([0.87, 0.92, 1]), [1, 0.0125, 1]


def neofem_gain(surfaces, sigma, electrodes, positions, **options):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sources .* within half an edge")
        model = BemModel(surfaces, sigma, **options)
        return model.leadfield(nf.Electrodes(electrodes), positions).gain


@contextmanager
def silenced():
    """Keep what compiled code prints out of the tables."""
    sys.stdout.flush()
    saved = os.dup(1)
    with Path(os.devnull).open("w") as nowhere:
        os.dup2(nowhere.fileno(), 1)
    try:
        yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)


def openmeeg_gain(surfaces, sigma, electrodes, positions):
    import openmeeg as om

    om.set_log_level("error")
    # OpenMEEG winds its triangles inward; outward ones silently negate its gain.
    geometry = om.make_nested_geometry([(p.copy(), t[:, ::-1].copy()) for p, t in surfaces], sigma)
    dipoles = np.hstack([np.repeat(positions, 3, axis=0), np.tile(np.eye(3), (len(positions), 1))])
    sources = om.DipSourceMat(geometry, om.Matrix(np.asfortranarray(dipoles)), "Brain")
    with silenced():
        sensors = om.Sensors(om.Matrix(np.asfortranarray(electrodes)), geometry)
    matrix = om.HeadMat(geometry)
    matrix.invert()
    gain = om.GainEEG(matrix, sources, om.Head2EEGMat(geometry, sensors))
    return gain.array().reshape(len(electrodes), -1, 3).copy()


def mne_gain(surfaces, sigma, electrodes, positions):
    import mne

    fiff = mne.io.constants.FIFF
    ids = fiff.FIFFV_BEM_SURF_ID_BRAIN, fiff.FIFFV_BEM_SURF_ID_SKULL, fiff.FIFFV_BEM_SURF_ID_HEAD
    layers = [
        dict(rr=p.copy(), tris=t.copy(), np=len(p), ntri=len(t), id=i, sigma=s)
        | dict(coord_frame=fiff.FIFFV_COORD_MRI)
        for (p, t), i, s in zip(surfaces, ids, sigma, strict=True)
    ]
    info = mne.create_info(len(electrodes), 1000, "eeg")
    places = dict(zip(info.ch_names, electrodes, strict=True))
    with mne.use_log_level("error"):
        info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))
        upward = np.tile([0.0, 0, 1], (len(positions), 1))
        sources = mne.setup_volume_source_space(pos=dict(rr=positions, nn=upward))
        bem = mne.make_bem_solution(layers[::-1])
        forward = mne.make_forward_solution(info, None, sources, bem, meg=False)
    return forward["sol"]["data"].reshape(len(electrodes), len(positions), 3)


def spheres(frequency):
    unit = icosphere(frequency)
    return [(radius * unit.points, unit.triangles) for radius in RADII]


def timed(solver, *arguments, **options):
    """Return the gain, the wall time and the CPU time."""
    wall, cpu = time.perf_counter(), time.process_time()
    gain = solver(*arguments, **options)
    return gain, time.perf_counter() - wall, time.process_time() - cpu


def read_tri(path):
    lines = path.read_text().splitlines()
    count = int(lines[0].split()[1])
    points = SCALE * np.loadtxt(lines[1 : count + 1])[:, :3]
    return closed_surface(points, np.loadtxt(lines[count + 2 :]), path.name)


def main():
    folder = DATA / "heads" / "openmeeg" / "Head3"
    surfaces = [read_tri(folder / f"{name}.3.tri") for name in ("cortex", "skull", "scalp")]
    electrodes = SCALE * np.loadtxt(folder / "Head3.patches")
    positions, moments = np.hsplit(np.loadtxt(folder / "Head3.dip"), 2)
    case = SIGMA, electrodes, SCALE * positions
    solvers = {
        "neofem, symmetric": (neofem_gain, {}),
        "OpenMEEG": (openmeeg_gain, {}),
        "neofem, linear collocation": (neofem_gain, {"method": "linear-collocation"}),
        "MNE": (mne_gain, {}),
    }

    def potentials(gain):
        return np.einsum("esk,sk->es", gain, moments)

    exact, found, errors, walls = potentials(sphere_gain(RADII, *case)), {}, {}, {}
    print("| solver | RDM of each dipole, % | wall, s | CPU, s |\n|---|---|---|---|")
    for name, (solver, options) in solvers.items():
        solver(spheres(2), SIGMA, spheres(1)[-1][0], case[2][:1], **options)
        gain, walls[name], cpu = timed(solver, surfaces, *case, **options)
        found[name] = potentials(gain)
        errors[name] = nf.rdm(found[name], exact)
        each = ", ".join(f"{100 * error:.2f}" for error in errors[name])
        print(f"| {name} | {each} | {walls[name]:.1f} | {cpu:.1f} |", flush=True)

    print("\n| ours against | worst ratio of RDMs | worst RDM between them, % | times faster |")
    print("|---|---|---|---|")
    names = list(solvers)
    for ours, peer in zip(names[::2], names[1::2], strict=True):
        ratio, apart = (errors[ours] / errors[peer]).max(), nf.rdm(found[ours], found[peer]).max()
        print(f"| {peer} | {ratio:.3f} | {100 * apart:.2g} | {walls[peer] / walls[ours]:.1f} |")


if __name__ == "__main__":
    main()

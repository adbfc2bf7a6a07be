"""Our boundary elements beside OpenMEEG's and MNE's, on OpenMEEG's Head3 spheres.

Each time covers everything from the surfaces to the gain, with the code already compiled.
"""

from functools import partial

import numpy as np

import neofem as nf
from benchmarks.measure import measure
from neofem.analytic import sphere_gain
from neofem.geometry.closed import closed_surface
from studies.bem_accuracy import BEMS, RADII, SIGMA, potentials
from studies.peers import installed_peers, sphere_surfaces
from studies.report import DATA, table

FOLDER = DATA / "heads" / "openmeeg" / "Head3"
# Each peer's method, as we implement it.
TWINS = {"OpenMEEG": "symmetric", "MNE": "linear collocation, isolated skull"}


def read_tri(path):
    lines = path.read_text().splitlines()
    count = int(lines[0].split()[1])
    points = RADII[-1] * np.loadtxt(lines[1 : count + 1])[:, :3]
    return closed_surface(points, np.loadtxt(lines[count + 2 :]), path.name)


def main():
    if not FOLDER.is_dir():
        print(f"\nSkipping the BEM: it needs {FOLDER}. Set NEOFEM_DATA.")
        return
    surfaces = [read_tri(FOLDER / f"{name}.3.tri") for name in ("cortex", "skull", "scalp")]
    electrodes = RADII[-1] * np.loadtxt(FOLDER / "Head3.patches")
    positions, moments = np.hsplit(np.loadtxt(FOLDER / "Head3.dip"), 2)
    case = SIGMA, electrodes, RADII[-1] * positions
    exact = potentials(sphere_gain(RADII, *case), moments)
    small = sphere_surfaces(RADII, 2)
    warm_up = small, SIGMA, small[-1][0], case[2][:1]

    runs, ratios = [], []
    for name, peer in installed_peers().items():
        ours, theirs = pair = [
            measure(partial(solver, surfaces, *case), partial(solver, *warm_up))
            for solver in (BEMS[TWINS[name]], peer)
        ]
        found = [potentials(run.result, moments) for run in pair]
        errors = [100 * nf.rdm(values, exact) for values in found]
        for label, run, error in zip((f"neofem, {TWINS[name]}", name), pair, errors, strict=True):
            runs.append([label, ", ".join(f"{e:.2f}" for e in error), run.seconds, run.gigabytes])
        worst, apart = (errors[0] / errors[1]).max(), 100 * nf.rdm(*found).max()
        ratios.append([name, worst, apart, theirs.seconds / ours.seconds])
    table(
        f"Boundary elements on Head3: 3 × 642 vertices, {len(electrodes)} electrodes",
        ["solver", "RDM of each dipole, %", "seconds", "peak GB"],
        runs,
    )
    table(
        "Ours against the same method in a peer",
        ["peer", "worst ratio of RDMs", "worst RDM between the two, %", "times faster"],
        ratios,
    )

"""From a mesh or surfaces to the gain of 128 electrodes and 10,000 sources, beside four peers."""

from functools import partial

import neofem as nf
from benchmarks import baselines, spheres
from benchmarks.measure import measure
from studies.peers import installed_peers, sphere_surfaces
from studies.report import table

ELECTRODES, SOURCES = 128, 10_000
RADII, SIGMA = (0.050, 0.054, 0.060), (0.33, 0.04, 0.33)
# OpenMEEG takes minutes even on the coarser surfaces.
FREQUENCIES = {"MNE": 16, "OpenMEEG": 8}


def bem(peer, frequency, count):
    positions = spheres.sources(SOURCES)[:count] * (1 if count == SOURCES else 0.5)
    electrodes = spheres.cap(ELECTRODES).positions
    return peer(sphere_surfaces(RADII, frequency), SIGMA, electrodes, positions)


def fem(solver, size):
    head = nf.Head(*spheres.arrays(size))
    columns = baselines.loads(head, spheres.cap(ELECTRODES))
    solutions, skipped = solver(baselines.stiffness(head), columns)
    return baselines.partial_integration(head, solutions, spheres.sources(SOURCES)), skipped


def warm_fem(solver):
    spheres.arrays(None)
    fem(solver, 0.006)


def main():
    ours = measure(
        partial(spheres.lead_field, None, ELECTRODES, SOURCES), spheres.warm_up, repeat=3
    )
    runs = {f"neofem, {len(spheres.arrays(None)[0]):,} nodes": ours}
    for name, solver in baselines.installed().items():
        run = measure(partial(fem, solver, None), partial(warm_fem, solver))
        gain, skipped = run.result
        runs[f"scikit-fem and {name}, same mesh"] = run._replace(
            result=gain, seconds=run.seconds + skipped
        )
    for name, peer in installed_peers().items():
        frequency = FREQUENCIES[name]
        run = measure(partial(bem, peer, frequency, SOURCES), partial(bem, peer, 2, 10))
        runs[f"{name}, 3 × {10 * frequency**2 + 2:,} vertices"] = run
    table(
        f"Mesh to gain: {ELECTRODES} electrodes, {SOURCES:,} sources",
        ["solver", "seconds", "times ours", "peak GB", "median RDM %", "worst RDM %"],
        [
            [
                name,
                run.seconds,
                run.seconds / ours.seconds,
                run.gigabytes,
                *spheres.errors(run.result, ELECTRODES, SOURCES),
            ]
            for name, run in runs.items()
        ],
    )

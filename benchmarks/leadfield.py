"""From a mesh or surfaces to the gain of 128 electrodes and 10,000 sources, beside four peers."""

from functools import partial

import neofem as nf
from benchmarks import baselines, spheres
from benchmarks.measure import measure
from studies.peers import installed_peers, sphere_surfaces
from studies.report import table

ELECTRODES, SOURCES = 128, 10_000
RADII, SIGMA = (0.050, 0.054, 0.060), (0.33, 0.04, 0.33)


def bem(peer, frequency, count):
    positions, electrodes = spheres.sources(SOURCES)[:count], spheres.cap(ELECTRODES).positions
    if frequency < 8:  # A warm-up, on surfaces too coarse to hold the shallow sources.
        positions = positions / 2
    return peer(sphere_surfaces(RADII, frequency), SIGMA, electrodes, positions)


def timed_bem(name, peer):
    run = partial(measure, warm_up=partial(bem, peer, 2, 10))
    if name == "MNE":
        return "MNE, 3 × 2,562 vertices", run(partial(bem, peer, 16, SOURCES))
    # OpenMEEG would take many minutes even on coarser surfaces. Its time is linear in the sources.
    one, some = (run(partial(bem, peer, 8, count)) for count in (1, spheres.CHECKED))
    seconds = one.seconds + (some.seconds - one.seconds) * SOURCES / spheres.CHECKED
    return f"OpenMEEG, 3 × 642, scaled from {spheres.CHECKED} sources", some._replace(
        seconds=seconds
    )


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
    runs.update(timed_bem(name, peer) for name, peer in installed_peers().items())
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

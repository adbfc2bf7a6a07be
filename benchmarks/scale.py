"""Ten times the nodes, and ten times the sources, each against the base case."""

import time
from functools import partial

import neofem as nf
from benchmarks import spheres
from benchmarks.measure import measure
from studies.report import table

ELECTRODES = 64
MILLION = 0.00094


def run(size, count):
    """Return the first gains, the nodes, and the seconds that the sources alone take."""
    model, cap = nf.Model(nf.Head(*spheres.arrays(size))), spheres.cap(ELECTRODES)
    model.leadfield(cap, (0, 0, 0))
    start = time.perf_counter()
    gain = model.leadfield(cap, spheres.sources(count)).gain[:, : spheres.CHECKED].copy()
    return gain, len(model.head.points), time.perf_counter() - start


def main():
    rows, base = [], None
    for size, count in ((None, 10_000), (MILLION, 10_000), (None, 100_000)):
        measured = measure(partial(run, size, count), partial(spheres.warm_up, size), repeat=2)
        gain, nodes, for_sources = measured.result
        base = base or measured.seconds
        rows.append(
            [
                nodes,
                count,
                measured.seconds,
                measured.seconds / base,
                1000 * for_sources / count,
                measured.gigabytes,
                24e-9 * ELECTRODES * count,
                spheres.errors(gain, ELECTRODES, count)[0],
            ]
        )
    header = [
        "seconds",
        "times the first",
        "ms per source",
        "peak GB",
        "GB of gain",
        "median RDM %",
    ]
    table(f"Scale: mesh to gain, {ELECTRODES} electrodes", ["nodes", "sources", *header], rows)

"""A 41 × 41 sweep on the built-in head, beside 1,681 of our own full solves.

Their time is scaled from the eight that also check the sweep: its corners, and four points inside.
"""

import time
from functools import partial

import numpy as np

import neofem as nf
from benchmarks.measure import measure
from neofem.sensitivity import ReducedModel, dipoles_under
from studies.report import table

SKULL, FONTANELLE = np.linspace(0.01, 0.07, 41), np.linspace(0.003, 0.5, 41)
CHECKED = [(0, 0), (0, 40), (40, 0), (40, 40), (3, 1), (11, 4), (20, 33), (35, 14)]
COARSE = 0.008


def set_up(size):
    """Return a model that has done its one-off work on the mesh, with a dipole and its field."""
    model = nf.Model(nf.newborn_head(size=size))
    dipole = dipoles_under(model.head, depth=0.005)
    return model, dipole, model.solve(dipole)


def reduced(size=None):
    model, dipole, _ = set_up(size)
    start = time.perf_counter()
    found = nf.sweep(model, dipole, skull=SKULL, fontanelle=FONTANELLE)
    return found.drop_dims("node"), time.perf_counter() - start, len(model.head.points)


def in_full(size=None, points=CHECKED):
    model, dipole, reference = set_up(size)
    seconds, measures = [], []
    for i, j in points:
        start = time.perf_counter()
        sigma = model.sigma.replace(skull=SKULL[i], fontanelle=FONTANELLE[j])
        u = model.with_conductivity(sigma).solve(dipole)
        seconds.append(time.perf_counter() - start)
        measures.append((nf.rdm(u, reference), nf.mag(u, reference)))
    return np.array(measures), np.mean(seconds)


def one_more_point():
    model, dipole, _ = set_up(None)
    cap = nf.standard_cap(model.head, "10-10")
    slider = ReducedModel(model, dipole, cap, skull=SKULL[::40], fontanelle=FONTANELLE[::40])
    seconds = []
    for skull, fontanelle in zip(SKULL, FONTANELLE[::-1], strict=True):
        start = time.perf_counter()
        slider(skull=skull, fontanelle=fontanelle)
        seconds.append(time.perf_counter() - start)
    return len(cap), np.median(seconds)


def main():
    swept = measure(reduced, partial(reduced, COARSE))
    full = measure(in_full, partial(in_full, COARSE, CHECKED[:1]))
    (found, seconds, nodes), (measures, each) = swept.result, full.result
    ours = [(found.rdm[point], found.mag[point]) for point in CHECKED]
    errors = [f"{error:.1e}" for error in np.abs(ours - measures).max(axis=0)]
    total = each * found.rdm.size
    table(
        f"41 × 41 conductivities on the whole scalp, {nodes:,} nodes",
        ["method", "seconds", "peak GB", "times faster", "error in RDM", "error in MAG"],
        [
            [f"1,681 full solves, scaled from {len(CHECKED)}", total, full.gigabytes, 1, "–", "–"],
            ["nf.sweep, with its checks", seconds, swept.gigabytes, total / seconds, *errors],
        ],
    )
    print(f"\nThe sweep's own checks found a relative error of {found.error:.1e}.")
    channels, point = measure(one_more_point).result
    table(
        f"One more point of a ReducedModel, on {channels} electrodes",
        ["milliseconds", "times faster than a full solve"],
        [[1000 * point, each / point]],
    )

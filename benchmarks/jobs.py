"""Whole jobs as a user starts them, imports included, beside the same job with a cold cache."""

import contextlib
import io
import tempfile
from functools import partial

import numpy as np

import neofem as nf
from benchmarks.measure import measure
from studies.report import atlas_folder, spiral, table


def command(*words):
    from neofem.cli import main

    silence = contextlib.redirect_stdout(io.StringIO())
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), silence:
        if main(list(words)):
            raise RuntimeError(f"neofem {words[0]} failed.")


def meg(folder):
    head = nf.read_head(folder)
    grid, scalp = nf.source_grid(head, 0.0031), head.surface().points
    centre, outward = grid.mean(axis=0), spiral(500)[:300]
    reach = np.linalg.norm(scalp - centre, axis=1).max() + 0.005
    return len(
        nf.Model(head).leadfield(nf.Coils(centre + reach * outward, outward), grid).positions
    )


def main():
    folder, rows = str(atlas_folder(40).resolve()), []
    jobs = {
        "`neofem demo`": partial(command, "demo"),
        "the atlas, from labels to a 10-20 lead field": partial(
            command, "leadfield", folder, "--cap", "10-20", "-o", "lead.npz"
        ),
    }
    for name, job in jobs.items():
        with tempfile.TemporaryDirectory() as cache:
            cold, warm = (measure(job, NUMBA_CACHE_DIR=cache) for _ in range(2))
        rows.append([name, warm.seconds, cold.seconds - warm.seconds, warm.gigabytes])
    run = measure(partial(meg, folder))
    rows.append(
        [f"the atlas, 300 coils and {run.result:,} sources", run.seconds, "", run.gigabytes]
    )
    table("Whole jobs", ["job", "seconds", "first run's compiling, s", "peak GB"], rows)

"""Moving dipoles up to eccentricity 0.8 on 200 noisy samples, beside `mne.fit_dipole` with its BEM.

Set-up is the model, the transfer matrix and the scan's grid for us, and the BEM solution for MNE.
MNE builds its grid of guesses in every call, so the time of a call with one sample is taken off.
Its BEM has 3 × 642 vertices, which is faster than its default of 3 × 2,562.
"""

import time
import warnings
from functools import partial
from importlib.util import find_spec

import numpy as np

import neofem as nf
from benchmarks.measure import measure
from studies.fit_accuracy import CAP, RADII, random_dipoles, series
from studies.peers import sphere_surfaces
from studies.report import table

SAMPLES, NOISE = 200, 1e-7


def ours(method, size):
    model = nf.Model(nf.sphere_head(RADII, size))
    return lambda data: nf.fit_dipoles(model, CAP, data, 1, method, noise=NOISE).positions[:, 0]


def theirs():
    import mne

    mne.set_log_level("error")
    fiff = mne.io.constants.FIFF
    ids = fiff.FIFFV_BEM_SURF_ID_BRAIN, fiff.FIFFV_BEM_SURF_ID_SKULL, fiff.FIFFV_BEM_SURF_ID_HEAD
    layers = [
        dict(rr=p, tris=t.copy(), np=len(p), ntri=len(t), id=i, sigma=nf.Conductivity()[name])
        | dict(coord_frame=fiff.FIFFV_COORD_MRI)
        for (p, t), i, name in zip(sphere_surfaces(RADII.values(), 8), ids, RADII, strict=True)
    ]
    bem = mne.make_bem_solution([mne.surface.complete_surface_info(s) for s in layers[::-1]])
    info = mne.create_info(list(CAP.names), 1000, "eeg")
    places = dict(zip(CAP.names, CAP.positions, strict=True))
    info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))
    covariance, trans = mne.make_ad_hoc_cov(info, {"eeg": NOISE}), mne.Transform("head", "mri")

    def fit(data):
        evoked = mne.EvokedArray(data, info).set_eeg_reference(projection=True)
        return mne.fit_dipole(evoked, covariance, bem, trans)[0].pos

    return fit


def timed(set_up, data):
    """Return the positions, and the seconds for the set-up and for the samples."""
    warnings.simplefilter("ignore")
    clock = [time.perf_counter()]
    fit = set_up()
    for samples in (data[:, :1], data[:, :1], np.hstack([data, data[:, :1]])):
        positions = fit(samples)
        clock.append(time.perf_counter())
    first, one, many = np.diff(clock)
    return positions[:-1], first, many - one


def main():
    rng = np.random.default_rng(0)
    truth = random_dipoles(rng, 0.8 * np.cbrt(rng.random(SAMPLES)))
    data = series(truth, CAP) + NOISE * rng.normal(size=(len(CAP), SAMPLES))
    cases = {
        "neofem, least squares": partial(ours, "least-squares", None),
        "neofem, Kohn–Vogelius": partial(ours, "kohn-vogelius", None),
        "neofem, least squares, 5 mm mesh": partial(ours, "least-squares", 0.005),
    }
    if find_spec("mne"):
        cases["MNE, 3 × 642 vertices"] = theirs
    runs = {name: measure(partial(timed, set_up, data)) for name, set_up in cases.items()}
    baseline, rows = list(runs)[-1], []
    for name, run in runs.items():
        positions, set_up, seconds = run.result
        misses = 1000 * np.linalg.norm(positions - truth.positions, axis=1)
        errors = f"{np.median(misses):.2f}, {misses.max():.2f}"
        rows.append(
            [name, errors, set_up, seconds, run.gigabytes, runs[baseline].result[2] / seconds]
        )
    table(
        f"Fitting {SAMPLES} samples of {len(CAP)} electrodes, against {baseline}",
        ["tool", "median, worst error, mm", "set-up, s", "fits, s", "peak GB", "times faster"],
        rows,
    )

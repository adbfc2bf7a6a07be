"""How far from the truth MNE's sLORETA peaks on our forward, with data from a finer atlas mesh.

    python -m studies.mne_sloreta [--quick]

64 electrodes and no noise. On the cortex, sources point along the normal. In the volume they lie
anywhere in the grey matter and point any way. Each case is repeated with data from the very
forward that inverts them: what error is left then belongs to the method.
"""

import mne
import numpy as np
from mne.minimum_norm import apply_inverse, make_inverse_operator

import neofem as nf
from neofem.inverse import source_cortex
from studies.adde_imaging import read_pial, spread_cap
from studies.report import atlas_folder, is_quick, table

COUNT = 300


def errors(lead, cortex, method, truth, rows, moments):
    """Return the distance from each of some sources of `truth` to the peak that `lead` gives."""
    data = np.einsum("snd,nd->sn", truth.gain[:, rows], 1e-8 * moments)
    evoked = mne.EvokedArray(data, mne.create_info(list(lead.names), 1000.0, "eeg"))
    info = evoked.set_eeg_reference(projection=True).info
    forward, noise = lead.to_mne(info, cortex=cortex), mne.make_ad_hoc_cov(info)
    inverse = make_inverse_operator(info, forward, noise, fixed=cortex is not None)
    peaks = np.abs(apply_inverse(evoked, inverse, 1 / 9, method).data).argmax(axis=0)
    return np.linalg.norm(lead.positions[peaks] - truth.positions[rows], axis=1)


def main():
    quick = is_quick(__doc__)
    mne.set_log_level("error")
    sizes, step = ((0.008, 0.006), 0.008) if quick else ((0.003, None), 0.004)
    head, fine = (nf.read_head(atlas_folder(), size=size) for size in sizes)
    print(f"Inverted on {head}\nSimulated on {fine}")
    model, fine_model, cap = nf.Model(head), nf.Model(fine), spread_cap(fine, 64)
    rng, pial = np.random.default_rng(0), read_pial()

    cortex, finer = source_cortex(head, step, pial=pial), source_cortex(fine, step / 2, pial=pial)
    chosen = rng.choice(len(finer), COUNT)
    corners = fine.points[fine.tets[fine.mask("grey")]]
    volumes = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))
    anywhere = rng.choice(corners.mean(axis=1), COUNT, p=volumes / volumes.sum())
    truth = fine_model.leadfield(cap, np.vstack([finer.positions[chosen], anywhere]))
    on_cortex = model.leadfield(cap, cortex.positions)
    on_grid = model.leadfield(cap, nf.source_grid(head, step))

    rows, first, any_way = [], np.arange(COUNT), rng.normal(size=(COUNT, 3))
    for name, lead, surface, method in (
        ("cortex, fixed", on_cortex, cortex, "sLORETA"),
        ("volume, free", on_grid, None, "sLORETA"),
        ("volume, free", on_grid, None, "eLORETA"),
    ):
        own = rng.choice(len(lead.positions), COUNT)
        cases = [(truth, COUNT + first, any_way), (lead, own, any_way)]
        if surface is not None:
            cases = [(truth, first, finer.normals[chosen]), (lead, own, cortex.normals[own])]
        gaps, control = (errors(lead, surface, method, *case) for case in cases)
        found = [100 * np.mean(values < 1.001 * step) for values in (gaps, control)]
        rows.append([name, method, *1000 * np.quantile(gaps, (0.5, 0.95)), *found])
    header = ["sources", "method", "median error, mm", "95th percentile, mm"]
    header += ["within one step, %", "the same, on its own data"]
    table(f"{COUNT} sources, and a step of {1000 * step:g} mm", header, rows)


if __name__ == "__main__":
    main()

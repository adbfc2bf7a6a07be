"""What a wrong head model costs a dipole fit on the 40-week atlas, in millimetres.

The data come from a finer mesh than the fits use, and have no noise. The atlas's CSF and brain are
measured; its skull, fontanelles and sutures are assumed, as `head.notes` says.
"""

import warnings

import numpy as np
from matplotlib.figure import Figure

import neofem as nf
from neofem.support.arrays import unit_vectors
from studies.report import atlas_folder, is_quick, save, table

SIGMA = nf.Conductivity()
# Guérin et al. 1997 give an adult's skull an eightieth of the brain's conductivity.
MODELS = {
    "right": SIGMA,
    "no fontanelles": SIGMA.replace(fontanelle=SIGMA.skull),
    "no CSF": SIGMA.replace(csf=SIGMA.brain),
    "adult skull": SIGMA.replace(skull=SIGMA.brain / 80),
}
DEEPEST = 0.02


def caps(head, counts):
    """Return the names in each cap. Past 19, they are the 10-5 places that fill the widest gaps."""
    dense, names = nf.standard_cap(head, "10-5"), list(nf.standard_cap(head, "10-20").names)
    while len(names) < max(counts):
        gaps = np.linalg.norm(dense.positions[:, None] - dense.pick(names).positions, axis=2)
        names.append(dense.names[gaps.min(axis=1).argmax()])
    return {n: nf.standard_cap(head, "neonatal").names if n == 9 else names[:n] for n in counts}


def sources(head, count, rng):
    """Return dipoles under the cap, anywhere and then next to the anterior fontanelle."""
    grid, cap = nf.source_grid(head, 0.003, margin=0.0015), nf.standard_cap(head, "10-10")
    grid = grid[np.linalg.norm(grid[:, None] - cap.positions, axis=2).min(axis=1) < DEEPEST]
    centres = head.points[head.tets[head.labels == _label(head, "fontanelle")]].mean(axis=1)
    near = np.linalg.norm(grid - np.median(centres, axis=0), axis=1) < DEEPEST
    places = np.vstack([rng.permutation(grid)[:count], rng.permutation(grid[near])[: count // 3]])
    return nf.Dipoles(places, 2e-8 * unit_vectors(rng.normal(size=places.shape)))


def _label(head, tissue):
    return next(label for label, name in head.tissues.items() if name == tissue)


def plot(misses, counts):
    figure = Figure(figsize=(6.4, 3.8), layout="constrained")
    ax, colours = figure.subplots(), ("#6b727a", "#00785c", "#0072b2", "#d55e00")
    for k, (name, colour) in enumerate(zip(MODELS, colours, strict=True)):
        low, middle, high = np.percentile([misses[name, n] for n in counts], [10, 50, 90], axis=1)
        places = np.arange(len(counts)) + 0.16 * (k - 1.5)
        ax.errorbar(places, middle, [middle - low, high - middle], fmt="o", c=colour, label=name)
    ax.set_xticks(range(len(counts)), counts)
    ax.set(xlabel="Electrodes", ylabel="Position error, mm\n(median, 10th to 90th percentile)")
    ax.set_ylim(0)
    ax.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    return figure


def main():
    quick, rng = is_quick(__doc__), np.random.default_rng(0)
    sizes, counts, count = (
        ((0.008, 0.01), (19,), 3) if quick else ((None, 0.003), (9, 19, 64, 128), 30)
    )
    fine, head = (nf.read_head(atlas_folder(), size=size) for size in sizes)
    print("Data:", fine, "\nFits:", head)
    names, truth = caps(fine, counts), sources(fine, count, rng)
    cap = nf.standard_cap(fine, "10-5").pick(names[counts[-1]])
    gain = nf.Model(fine).leadfield(cap, truth.positions).gain
    data = dict(zip(cap.names, np.vecdot(gain, truth.moments), strict=True))

    misses, stopped = {}, {}
    warnings.filterwarnings("ignore", "The fit ")  # Those at the boundary are counted below.
    for name, sigma in MODELS.items():
        model = nf.Model(head, sigma)
        for n in counts:
            fit = nf.fit_dipoles(model, cap, {channel: data[channel] for channel in names[n]})
            misses[name, n] = 1000 * np.linalg.norm(fit.positions[:, 0] - truth.positions, axis=1)
            stopped[name, n] = fit.on_boundary.mean(), np.sum(~fit.converged)

    header = ["model", *(f"{n} electrodes" for n in counts)]
    groups = {"under the cap": slice(count), "next to the anterior fontanelle": slice(count, None)}
    for place, part in groups.items():
        cells = {key: np.percentile(mm[part], [50, 90]) for key, mm in misses.items()}
        table(
            f"{len(truth.positions[part])} dipoles {place}: median error (90th percentile), mm",
            header,
            [[m, *("{:.1f} ({:.1f})".format(*cells[m, n]) for n in counts)] for m in MODELS],
        )
    table(
        "Fits that end on the brain's boundary (and how many did not converge)",
        header,
        [[m, *("{:.0%} ({})".format(*stopped[m, n]) for n in counts)] for m in MODELS],
    )
    save(plot({key: mm[:count] for key, mm in misses.items()}, counts), "model_errors", "errors")


if __name__ == "__main__":
    main()

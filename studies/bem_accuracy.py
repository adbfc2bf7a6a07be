"""The boundary-element comparisons of Adde, Bouvier and Keriven, and Soufflet and Borouchaki.

    python -m studies.bem_accuracy [--quick]

All use spheres of 0.87/0.92/1. Our finite elements, MNE's BEM and OpenMEEG (where installed) go
on the same axes.
"""

import time
import warnings
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
from scipy.spatial import ConvexHull

import neofem as nf
from neofem.analytic import sphere_gain
from neofem.bem import BemModel
from neofem.geometry.icosphere import icosphere
from neofem.geometry.simplify import hausdorff, simplify
from neofem.support.arrays import unit_vectors
from studies.peers import installed_peers, sphere_surfaces
from studies.report import is_quick, save, spiral, table

# The unit spheres are scaled to a head, which MNE expects. Relative errors do not depend on it.
RADII, SIGMA = 0.1 * np.array([0.87, 0.92, 1]), [1, 0.0125, 1]
ADDE_RADII = np.array([0.425, 0.68, 0.765, 0.8075, 0.8415])


def bem_gain(surfaces, sigma, electrodes, positions, **options):
    with warnings.catch_warnings():
        # How the methods fail by the surface is what is measured here.
        warnings.filterwarnings("ignore", "Sources .* within half an edge")
        model = BemModel(surfaces, sigma, **options)
        return model.leadfield(nf.Electrodes(electrodes), positions).gain


def variant(method, isolated=False):
    return partial(bem_gain, method=method, isolated_skull=isolated)


BEMS = {
    "constant collocation": variant("constant-collocation"),
    "linear collocation": variant("linear-collocation"),
    "Galerkin": variant("galerkin"),
    "constant collocation, isolated skull": variant("constant-collocation", True),
    "linear collocation, isolated skull": variant("linear-collocation", True),
    "Galerkin, isolated skull": variant("galerkin", True),
    "single layer": variant("single-layer"),
    "symmetric": variant("symmetric"),
}


def fem_gain(size, sigma, electrodes, positions):
    tissues = ("brain", "skull", "scalp")
    head = nf.sphere_head(dict(zip(tissues, RADII, strict=True)), size=size)
    model = nf.Model(head, nf.Conductivity(**dict(zip(tissues, sigma, strict=True))))
    return model.leadfield(nf.Electrodes(electrodes), positions).gain


def potentials(gain, moments):
    values = np.sum(gain * moments, axis=2)
    return values - values.mean(axis=0)


def relative_error(values, exact, order=2):
    """The papers' measure, in %. Unlike RDM it counts an error of size too."""
    return 100 * np.linalg.norm(values - exact, order, 0) / np.linalg.norm(exact, order, 0)


def timed(solver, *arguments):
    """Return the gain and the CPU time."""
    start = time.process_time()
    return solver(*arguments), time.process_time() - start


def adde(frequencies, fem_frequencies, peers):
    electrodes = RADII[-1] * icosphere(4).points
    positions, moment = np.outer(ADDE_RADII, [RADII[-1], 0, 0]), np.array([1, 0, 1]) / 2**0.5
    case = SIGMA, electrodes, positions
    exact = potentials(sphere_gain(RADII, *case), moment)
    meshes = {name: [sphere_surfaces(RADII, f) for f in frequencies] for name in BEMS | peers}
    meshes["FEM"] = [1.2 * RADII[0] / f for f in fem_frequencies]
    errors, seconds = {}, {}
    for name, solver in (BEMS | peers | {"FEM": fem_gain}).items():
        solver(meshes[name][0], SIGMA, electrodes[:4], positions[:1])  # Compile before timing.
        gains, seconds[name] = zip(*(timed(solver, m, *case) for m in meshes[name]), strict=True)
        errors[name] = np.array([relative_error(potentials(g, moment), exact) for g in gains])

    counts, fem_counts = ([10 * f**2 + 2 for f in fs] for fs in (frequencies, fem_frequencies))
    eccentricities = ADDE_RADII / 0.87
    finest = f"{counts[-1]:,} vertices per surface; {fem_counts[-1]:,} for the FEM"
    table(
        f"Adde: relative error in % against eccentricity ({finest})",
        ["method", *(f"{e:.2f}" for e in eccentricities)],
        [[name, *each[-1]] for name, each in errors.items()],
    )
    ours = sorted(("symmetric", "single layer", "Galerkin"), key=lambda n: errors[n][-1].mean())
    print("\nPublished, best first: symmetric, single layer, double layer.")
    print(f"Ours, by the mean over the five dipoles: {', '.join(ours)}.")
    table(
        "Adde: relative error in % at eccentricity 0.88, and CPU seconds for 162 electrodes",
        [
            "method",
            *(f"{n:,} ({m:,} for the FEM)" for n, m in zip(counts, fem_counts, strict=True)),
        ],
        [
            [name, *(f"{e:.3g} in {t:.2f}" for e, t in zip(each[:, 2], seconds[name], strict=True))]
            for name, each in errors.items()
        ],
    )

    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 5.5), layout="constrained")
    styles = {"MNE": "k+:", "OpenMEEG": "kx:", "FEM": "ko-"}
    for k, (name, each) in enumerate(errors.items()):
        style = styles.get(name, f"C{k if k < 3 else k - 3}.{'--' if 'isolated' in name else '-'}")
        left.semilogy(eccentricities, each[-1], style, label=name)
        right.loglog(seconds[name], each[:, 2], style)
    left.set(xlabel="Eccentricity", ylabel="Relative error (%)", title=finest)
    right.set(xlabel="CPU time (s)", title="Refining the mesh, at eccentricity 0.88")
    figure.legend(loc="outside lower center", ncols=4)
    save(figure, "bem_accuracy", "error")


def bouvier_keriven(frequency):
    # The report prints a skull of 0.125, where the other papers have 0.0125.
    sigma, surfaces = [1, 0.125, 1], sphere_surfaces(RADII, frequency)
    eccentricities = np.array([0, 0.4, 0.6, 0.7, 0.8, 0.9, 0.95])
    case = sigma, surfaces[-1][0], np.outer(eccentricities * RADII[0], [0.5**0.5, 0, 0.5**0.5])
    exact = potentials(sphere_gain(RADII, *case), [2, 2, 0])
    published = {
        "constant collocation": "a few % at the centre; blows up near 0.8",
        "linear collocation": "blows up sooner than constant",
        "Galerkin": "much like constant collocation",
    }
    table(
        f"Bouvier and Keriven: mean error in % ({len(surfaces[0][0])} vertices; they had 695)",
        ["method", *(f"{e:g}" for e in eccentricities), "published"],
        [
            [n, *relative_error(potentials(BEMS[n](surfaces, *case), [2, 2, 0]), exact, 1), said]
            for n, said in published.items()
        ],
    )


def soufflet_borouchaki(n_dipoles):
    """Random dipoles in spheres of 194 unevenly spread vertices."""
    random, even = np.random.default_rng(0), spiral(194)
    points = unit_vectors(even + random.normal(scale=0.02, size=even.shape))
    surfaces = [(radius * points, ConvexHull(points).simplices) for radius in RADII]
    eccentricities = random.uniform(0, 0.95, n_dipoles)
    directions, moments = unit_vectors(random.normal(size=(2, n_dipoles, 3)))
    case = SIGMA, RADII[-1] * points, RADII[0] * eccentricities[:, None] * directions
    exact = potentials(sphere_gain(RADII, *case), moments)
    errors = {
        name: relative_error(potentials(solver(surfaces, *case), moments), exact)
        for name, solver in BEMS.items()
    }
    bands = eccentricities < 0.5, eccentricities > 0.6
    means = {name: np.array([each[band].mean() for band in bands]) for name, each in errors.items()}
    header = ["eccentricity below 0.5", "above 0.6"]
    table(
        f"Soufflet and Borouchaki: mean relative error in % of {n_dipoles:,} dipoles",
        ["method", *header],
        [[name, *each] for name, each in means.items()],
    )
    rows = []
    for end in ("", ", isolated skull"):
        ratios = means[f"constant collocation{end}"] / means[f"linear collocation{end}"]
        rows.append([f"linear over constant{end}", *ratios, "1.5 when deep, 1.1 when shallow"])
    for name in ("constant collocation", "linear collocation"):
        ratios = means[name] / means[f"{name}, isolated skull"]
        rows.append([f"isolating the skull, {name}", *ratios, "below 1; 2 to 6"])
    table("Soufflet and Borouchaki: factor gained", ["change", *header, "published"], rows)


def simplification(size):
    scalp = nf.newborn_head(size=size).surface()
    diagonal = np.linalg.norm(np.ptp(scalp.points, axis=0))
    rows = []
    for share, published in {0.03: "755 to 1,519, of 30,722", 0.003: "", 0.001: ""}.items():
        coarse = simplify(scalp, share * diagonal)
        BemModel([coarse], [1])  # It must still be fit for boundary elements.
        distance = 100 * hausdorff(scalp, coarse) / diagonal
        rows.append([100 * share, distance, len(coarse.points), published])
    table(
        f"Soufflet and Borouchaki: simplifying a newborn's scalp of {len(scalp.points):,} vertices",
        ["Hausdorff bound, % of the diagonal", "reached", "vertices", "published"],
        rows,
    )
    print("\nTheirs are rough surfaces from MRI, and they bound the turn of the normals as well.")


def main():
    quick = is_quick(__doc__)
    if quick:
        adde([3], [6], {})
    else:
        # With the papers' 42 vertices, the shallowest dipole would lie outside the mesh.
        adde([3, 4, 8], [8, 16, 26], installed_peers())
    bouvier_keriven(3 if quick else 8)
    soufflet_borouchaki(50 if quick else 1000)
    simplification(0.008 if quick else None)


if __name__ == "__main__":
    main()

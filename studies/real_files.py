"""Every head and electrode file of the real data, from the file to a lead field.

A deep source must look much as it does in a uniform ball, whatever the layers are. That is no
measure of accuracy, but a wrong unit, axis or label fails it at once.
"""

import re
import warnings

import numpy as np

import neofem as nf
from neofem.caps.names import canonical_name
from studies.report import DATA, is_quick, spiral, table

PHANTOM = {1: "scalp", 2: "skull"}
# Each head's options, and the electrodes that come with it. The edge lengths are coarse.
HEADS = {
    "heads/simnibs/sphere3.msh": ({}, None),
    "phantom/NNEIDORS_ex.mat": ({"tissues": PHANTOM}, "NNscalp_elecINRpos.txt"),
    "heads/simnibs/sphere3_v4_1_ascii.msh": ({}, None),
    "heads/simnibs/sphere3_v4_1_binary.msh": ({}, None),
    "heads/duneuro/test_sphere_tet.msh": (
        {"tissues": {0: "scalp", 1: "skull", 2: "csf", 3: "brain"}},
        "test_sphere_electrodes.txt",
    ),
    "heads/iso2mesh/head_atlas.mat": (
        {"tissues": {2: "scalp", 3: "skull", 4: "csf", 5: "grey", 6: "white"}},
        None,
    ),
    "heads/openmeeg/Head1/Head1.geom": ({"size": 0.15}, "Head1.patches"),
    "heads/openmeeg/Head3/Head3.geom": ({"size": 0.15}, "Head3.patches"),
    "heads/fieldtrip/icbm152_mesh.mat": ({"size": 0.01}, None),
    "heads/fieldtrip/icbm152_seg.mat": ({"size": 0.008}, None),
    "phantom/NNscalp.inr": ({"tissues": PHANTOM, "size": 0.005}, "NNscalp_elecINRpos.txt"),
    "atlas/40w_labels.nii.gz": ({"size": 0.006}, None),
    **{f"atlas/{weeks}w": ({"size": 0.006}, None) for weeks in (29, 34, 40, 44)},
}
CAPS = ("bids/*.tsv", "bvef/*.bvef", "eeglab/*.*", "../heads/simnibs/*.csv")


def against_a_ball(head, cap):
    """Return the correlation and the ratio of a central source's gain to a uniform ball's."""
    grid = nf.source_grid(head, spacing=np.cbrt(head.volume()) / 9)
    source = grid[np.linalg.norm(grid - grid.mean(axis=0), axis=1).argmin()]
    gain = nf.Model(head, nf.Conductivity()).leadfield(cap, source).gain[:, 0]
    spokes = cap.positions - source
    ball = 3 * spokes / np.linalg.norm(spokes, axis=1)[:, None] ** 3 / (4 * np.pi * 0.33)
    ball -= ball.mean(axis=0)
    return np.corrcoef(gain.ravel(), ball.ravel())[0, 1], np.linalg.norm(gain) / np.linalg.norm(
        ball
    )


def upper_cap(head):
    """Spread 16 electrodes over the top, for a head that has neither landmarks nor its own."""
    scalp = head.surface()
    low, high = scalp.points.min(axis=0), scalp.points.max(axis=0)
    return nf.Electrodes(scalp.project((low + high + spiral(32)[:16] * (high - low)) / 2)[0])


def unit_of(notes):
    found = re.search(r"Lengths are in (\w+)", " ".join(notes))
    return found[1] if found else "unit sphere"


def head_row(name):
    options, electrodes = HEADS[name]
    head = nf.read_head(DATA / name, **options)
    if electrodes:
        cap = nf.read_electrodes((DATA / name).with_name(electrodes)).fit_to(head)
    else:
        cap = nf.standard_cap(head) if head.landmarks else upper_cap(head)
    length = round(1000 * np.ptp(head.points, axis=0).max())
    return [name, unit_of(head.notes), length, len(cap), *against_a_ball(head, cap)]


def cap_row(path, head, standard):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The notes repeat them.
        cap = nf.read_electrodes(path).fit_to(head)
    notes = " ".join(cap.notes)
    anchors = re.search("fiducials|names|assuming", notes.partition("Aligned by")[2])[0]
    moved = re.search(r"moved electrodes by (\S+) mm \(median\), at most (\S+)", notes)
    offsets = [
        1000 * np.linalg.norm(position - standard[name])
        for name, position in zip(map(canonical_name, cap.names), cap.positions, strict=True)
        if name in standard
    ]
    return [
        path.name,
        len(cap),
        unit_of(cap.notes),
        anchors.replace("assuming", "axes"),
        f"{moved[1]} / {moved[2]}",
        f"{np.median(offsets):.1f}" if len(offsets) > 3 else "",
        against_a_ball(head, cap)[0],
    ]


def main():
    quick = is_quick(__doc__)
    header = ["head", "unit", "length, mm", "electrodes", "correlation", "gain ratio"]
    table("Heads", header, [head_row(name) for name in list(HEADS)[: 2 if quick else None]])

    head = nf.newborn_head(40, size=0.008 if quick else 0.005)
    dense = nf.standard_cap(head, "10-5")
    standard = dict(zip(dense.names, dense.positions, strict=True))
    paths = [path for pattern in CAPS for path in sorted((DATA / "electrodes").glob(pattern))]
    header = ["file", "electrodes", "unit", "aligned by", "projected, mm (median / most)"]
    header += ["from the standard sites, mm (median)", "correlation"]
    rows = [cap_row(path, head, standard) for path in paths[: 2 if quick else None]]
    table("Electrode files on the built-in term newborn", header, rows)


if __name__ == "__main__":
    main()

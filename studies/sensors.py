"""On the atlas: what the fontanelles do to MEG against EEG, and what electrode size does."""

import numpy as np
from scipy.spatial import KDTree

import neofem as nf
from studies.report import atlas_folder, is_quick, table


def spread(lead, reference, chosen):
    """Return the median and the 95th percentile of RDM, and then of MAG, in %."""
    errors = (100 * metric(lead, reference)[chosen] for metric in (nf.rdm, nf.mag))
    return [value for values in errors for value in np.percentile(values, [50, 95])]


def main():
    quick = is_quick(__doc__)
    head = nf.newborn_head(size=0.008) if quick else nf.read_head(atlas_folder(40))
    cap, grid = nf.standard_cap(head, "10-10"), nf.source_grid(head, 0.012 if quick else 0.006)
    outward = cap.positions - grid.mean(axis=0)
    outward /= np.linalg.norm(outward, axis=1, keepdims=True)
    coils = nf.Coils(cap.positions + 0.007 * outward, outward)
    model = nf.Model(head)
    closed = model.with_conductivity(model.sigma.replace(fontanelle=model.sigma.skull))
    anterior = head.points[head.tets[head.mask("fontanelle") & ~head.mask("suture")]].mean(axis=1)
    zones = {
        "within 15 mm of a fontanelle": KDTree(anterior).query(grid)[0] < 0.015,
        "all": np.ones(len(grid), bool),
    }
    columns = ["RDM median", "RDM 95 %", "MAG median", "MAG 95 %"]

    rows = []
    for name, sensors in {"EEG": cap, "MEG": coils}.items():
        pair = closed.leadfield(sensors, grid), model.leadfield(sensors, grid)
        rows += [[name, zone, *spread(*pair, chosen)] for zone, chosen in zones.items()]
    table("Closing the fontanelles and sutures, in %", ["sensors", "sources", *columns], rows)

    cap = nf.standard_cap(head, "10-20")
    points, rows = model.leadfield(cap, grid), []
    for diameter, ohms in ((0.006, 5000), (0.01, 5000), (0.01, 100)):
        discs = model.leadfield(cap.with_contacts(diameter, ohms), grid)
        errors = [*spread(points, discs, zones["all"]), 100 * nf.rdm(points, discs).max()]
        rows.append([f"{1000 * diameter:.0f} mm", ohms, *errors])
    table("Taking contacts for points, in %", ["diameter", "ohms", *columns, "RDM worst"], rows)


if __name__ == "__main__":
    main()

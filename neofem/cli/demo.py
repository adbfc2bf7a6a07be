"""Compute a lead field for the built-in term newborn, and draw what its fontanelle does to EEG."""

import argparse
from pathlib import Path

import neofem as nf
from neofem.cli.options import millimetres, show, show_head
from neofem.errors import InputError
from neofem.io.figures import write_figure
from neofem.support.files import writable_path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options of `neofem demo`."""
    add = parser.add_argument
    add("-o", "--output", default="neofem-demo", metavar="FOLDER", help="default: %(default)s")
    add("--size", type=millimetres, default="3", metavar="MM", help="edge length (default: 3)")


def run(args: argparse.Namespace) -> None:
    """Write the lead field and the picture into the output folder."""
    from neofem.viz.demo import fontanelle_figure

    folder = Path(args.output).expanduser()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot make the folder {folder}: {error.strerror}. Choose another with -o."
        ) from None
    saved, picture = (writable_path(folder / name) for name in ("leadfield.npz", "fontanelle.png"))

    head = nf.newborn_head(weeks=40, size=args.size)
    show_head(head)
    model, cap = nf.Model(head), nf.standard_cap(head, "10-20")
    lead = model.leadfield(cap, nf.source_grid(head, spacing=0.005))
    lead.save(saved)
    show("Lead field", f"{len(cap)} electrodes × {len(lead.positions):,} sources, in {saved}")

    # A source in the cortex under the anterior fontanelle, which points towards it.
    dipole = nf.Dipoles((0.003, 0.023, 0.03), (0, 6e-9, 8e-9))
    bone = model.with_conductivity(model.sigma.replace(fontanelle=model.sigma.skull))
    opened, closed = model.solve(dipole), bone.solve(dipole)
    change = 100 * nf.rdm(opened, closed)
    show("Fontanelle", f"with the sutures, it changes one dipole's map by an RDM of {change:.1f} %")
    write_figure(fontanelle_figure(opened, closed, cap), picture, dpi=150)
    show("Picture", picture)

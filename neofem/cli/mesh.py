"""Build a head from an age, a recipe, labels, surfaces or an MRI, or convert a mesh."""

import argparse
from pathlib import Path

import neofem as nf
from neofem.cli import options
from neofem.errors import InputError

_OTHER_HEADS = ("head", "weeks", "atlas", "tissues")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Example: neofem mesh labels.nii.gz --tissues dhcp -o baby.vtu"
    options.add_head(parser)
    add = parser.add_argument_group("other sources").add_argument
    add("--surfaces", nargs="+", metavar="TISSUE=FILE", help="outer surfaces, from the inside out")
    add("--mri", metavar="FILE", help="an MRI of the whole head; contours are drawn beside -o")
    add("--brain-mask", metavar="FILE", help="your own brain mask for the MRI")
    add = parser.add_argument
    add("--fontanelles", action="store_true", help="cut fontanelles and sutures into the skull")
    add("--fontanelle-size", type=options.millimetres, metavar="MM", help="the same, of this size")
    add("-o", "--output", required=True, help=".vtu, or .msh for Gmsh")


def run(args: argparse.Namespace) -> None:
    from neofem.io.heads.write import check_head_path

    output = check_head_path(args.output)
    options.protect_inputs(output, args.head)
    if args.mri is not None:
        head = _from_mri(args, output.with_name(f"{output.stem}-contours.png"))
    else:
        options.refuse(args, "anything but --mri", "brain_mask")
        head = options.load_head(args) if args.surfaces is None else _from_surfaces(args)
    if args.fontanelles or args.fontanelle_size:
        head = nf.add_fontanelles(head, fontanelle_size=args.fontanelle_size)
    options.show_head(head)
    head.save(output)
    options.show("Wrote", f"{output}, in metres")


def _from_mri(args: argparse.Namespace, picture: Path) -> "nf.Head":
    options.refuse(args, "--mri", *_OTHER_HEADS, "surfaces", "min_thickness")
    head = nf.head_from_mri(
        args.mri,
        landmarks=options.load_landmarks(args),
        picture=picture,
        **options.given(args, "brain_mask", "unit", "size", "skull_thickness"),
    )
    options.show("Wrote", f"{picture}: check the contours on it")
    return head


def _from_surfaces(args: argparse.Namespace) -> "nf.Head":
    options.refuse(args, "--surfaces", *_OTHER_HEADS, "skull_thickness")
    surfaces = dict(item.partition("=")[::2] for item in args.surfaces)
    if len(surfaces) < len(args.surfaces) or not all(surfaces.values()):
        raise InputError("Give each tissue once, as in --surfaces brain=in.stl scalp=out.stl.")
    return nf.head_from_surfaces(
        surfaces,
        landmarks=options.load_landmarks(args),
        **options.given(args, "unit", "size", "min_thickness"),
    )

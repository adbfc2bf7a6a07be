"""Build a head from an age, a recipe, labels, surfaces or an MRI, or convert a mesh."""

import argparse

import neofem as nf
from neofem.cli import options
from neofem.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Example: neofem mesh labels.nii.gz --tissues dhcp -o baby.vtu"
    options.add_head(parser)
    add = parser.add_argument_group("other sources").add_argument
    add("--surfaces", nargs="+", metavar="TISSUE=FILE", help="outer surfaces, from the inside out")
    add("--mri", metavar="FILE", help="an MRI of the whole head; contours are drawn beside -o")
    add("--brain-mask", metavar="FILE", help="your own brain mask for the MRI")
    parser.add_argument("--fontanelles", action="store_true", help="cut them into the skull")
    parser.add_argument("-o", "--output", required=True, help=".vtu, or .msh for Gmsh")


def run(args: argparse.Namespace) -> None:
    from neofem.io.heads import check_head_path

    output = check_head_path(args.output)
    options.protect_inputs(output, args.head)
    if args.mri is not None:
        options.refuse(
            args, "--mri", "head", "weeks", "atlas", "tissues", "surfaces", "min_thickness"
        )
        picture = output.with_name(f"{output.stem}-contours.png")
        head = nf.head_from_mri(
            args.mri,
            brain_mask=args.brain_mask,
            unit=args.unit,
            landmarks=options.load_landmarks(args),
            size=args.size,
            picture=picture,
        )
        options.show("Wrote", f"{picture}: check the contours on it")
    elif args.surfaces is not None:
        options.refuse(args, "--surfaces", "head", "weeks", "atlas", "tissues", "brain_mask")
        surfaces = dict(item.partition("=")[::2] for item in args.surfaces)
        if len(surfaces) < len(args.surfaces) or not all(surfaces.values()):
            raise InputError("Give each tissue once, as in --surfaces brain=in.stl scalp=out.stl.")
        options.protect_inputs(output, *surfaces.values())
        head = nf.head_from_surfaces(
            surfaces,
            args.unit,
            landmarks=options.load_landmarks(args),
            size=args.size,
            min_thickness=args.min_thickness,
        )
    else:
        options.refuse(args, "anything but --mri", "brain_mask")
        head = options.load_head(args)
    if args.fontanelles:
        head = nf.add_fontanelles(head)
    options.show_head(head)
    head.save(output)
    options.show("Wrote", f"{output}, in metres")

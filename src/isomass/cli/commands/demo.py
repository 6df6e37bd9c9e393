"""`isomass demo`: a first remap, between two meshes that it makes itself."""

import shlex
from pathlib import Path
from typing import Any

import click

from isomass.cli.commands import remap
from isomass.cli.console import compile_notice
from isomass.errors import InputError


@click.command("demo", short_help="Remap a small example, and draw it.")
@click.argument("folder", default="isomass-demo")
@click.pass_context
def command(context: click.Context, folder: str) -> None:
    """Remap a slotted disk and a smooth hill from random triangles to random polygons.

    Writes both meshes, the result and a picture into FOLDER (by default ./isomass-demo).
    """
    from isomass.files import write
    from isomass.gallery.meshes import delaunay, voronoi

    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"cannot make the folder {folder} ({error.strerror}): name another, as in "
            "isomass demo FOLDER"
        ) from None
    names = ("source.vtu", "target.vtu", "remapped.vtu", "remap.png")
    source, target, output, plot = (str(Path(folder, name)) for name in names)
    with compile_notice():
        triangles = delaunay(6000, seed=1)
        write(source, triangles, {"density": triangles.average(_disk_and_hill)})
        write(target, voronoi(3000, seed=2))
    arguments = [source, target, "-o", output, "--plot", plot]
    click.echo(f"$ isomass remap {shlex.join(arguments)}")
    context.invoke(remap.command, source=source, target=target, output=output, plot=plot)


def _disk_and_hill(x: Any, y: Any) -> Any:
    import numpy as np

    slot = (np.abs(x - 0.33) < 0.045) & (y < 0.74)
    disk = (np.hypot(x - 0.33, y - 0.66) < 0.24) & ~slot
    hill = 0.45 + 0.45 * np.cos(np.pi * np.minimum(np.hypot(x - 0.68, y - 0.32) / 0.42, 1))
    return np.where(disk, 1.0, hill)

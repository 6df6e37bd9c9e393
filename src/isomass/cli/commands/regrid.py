"""`isomass regrid`: move a whole dataset onto another mesh."""

import shlex
from pathlib import Path
from typing import Any

import click

from isomass.cli.console import compile_notice, print_json, print_table
from isomass.cli.options import (
    EXTENT,
    GRID,
    PAIR,
    Extent,
    Grid,
    json_option,
    method_options,
    rings_option,
    sphere_options,
)
from isomass.errors import InputError


class Remembering(click.Command):
    """A command that keeps its arguments, for the output's history."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta["isomass.line"] = shlex.join(["isomass", "regrid", *args])
        return super().parse_args(ctx, args)


@click.command(
    "regrid", cls=Remembering, short_help="Move a whole dataset onto another mesh, step by step."
)
@click.argument("source")
@click.argument("target", required=False)
@click.option(
    "-o",
    "--output",
    metavar="FILE",
    required=True,
    help="A .nc or .pvd file; for zones also .geojson, .gpkg, .shp or .csv.",
)
@click.option(
    "-f",
    "--field",
    "asked",
    multiple=True,
    metavar="NAME",
    help="Only this field. May be repeated.",
)
@click.option(
    "--grid",
    type=GRID,
    metavar="NXxNY|STEP",
    help="A uniform grid in place of TARGET: its size, or on the sphere its step in degrees.",
)
@click.option(
    "--extent", type=EXTENT, help="The grid's extent.  [default: the source's, or the globe]"
)
@click.option("--block", metavar="NAME", help="Read only this block, or this of several meshes.")
@sphere_options
@rings_option
@click.option("--target-block", metavar="NAME", help="As --block, for TARGET.")
@method_options
@click.option(
    "--degree",
    type=click.IntRange(0, 2),
    default=1,
    show_default=True,
    metavar="0|1|2",
    help="The degree of the reconstruction.",
)
@click.option(
    "--min-coverage",
    type=click.FloatRange(0, 1),
    default=0.0,
    metavar="SHARE",
    help="A cell with less of it over valid values is missing.",
)
@click.option("--extensive", is_flag=True, help="The fields are amounts per cell, not densities.")
@click.option("--density", metavar="NAME", help="The other fields are per unit of this one's mass.")
@click.option(
    "--vectors",
    type=PAIR,
    multiple=True,
    help="Two fields that are one vector. May be repeated.  [default: by their standard names]",
)
@json_option
def command(
    source: str,
    target: str | None,
    output: str,
    asked: tuple[str, ...],
    grid: Grid | None,
    extent: Extent | None,
    block: str | None,
    mesh: str | None,
    healpix: str | None,
    axisymmetric: bool,
    target_block: str | None,
    density: str | None,
    vectors: tuple[tuple[str, str], ...],
    as_json: bool,
    **options: Any,
) -> None:
    """Move every variable, step and level of SOURCE onto the mesh of TARGET, with their metadata.

    Holds a few steps at a time, and prints the worst mass error of each variable. SOURCE is netCDF,
    Zarr, a .pvd or Exodus series, or any other file that `isomass remap` reads.

    \b
      isomass regrid model.nc grid.nc -o out.nc
      isomass regrid ocean.nc --grid 1deg --min-coverage 0.5 -o out.nc
      isomass regrid rain.nc districts.geojson -o rain.csv
      isomass regrid run.e coarse.vtu -o out.pvd
    """
    if (target is None) == (grid is None):
        raise InputError("give either a TARGET file or a grid such as --grid 200x100")
    if extent and not grid:
        raise InputError("--extent is the extent of --grid, and a TARGET file has its own")
    if grid and target_block is not None:
        raise InputError("--target-block needs a TARGET file")

    from isomass.files.output import check_output
    from isomass.files.writing import ZONE_SUFFIXES

    suffixes = (".nc", ".pvd", *ZONE_SUFFIXES)
    path = check_output(output, suffixes, filter(None, [source, target, mesh]))

    from isomass.cli.commands.regrid_job import Run
    from isomass.cli.commands.regrid_sides import File, sites_of
    from isomass.interop.plan import Choices
    from isomass.interop.sites import revolved
    from isomass.remapping.options import Options

    Options.checked(options)
    with compile_notice():
        ours = File(source, block, healpix, mesh)
        theirs = grid or File(str(target), target_block, healpix)
        before, after = sites_of(ours, theirs, extent)
        check_output(output, suffixes, [*before.data._files, *after.data._files])
        if axisymmetric:
            before, after = revolved(before), revolved(after)
        run = Run(ours, before, after, Choices(asked, vectors or None, density), options)
        run.write(path, click.get_current_context().meta["isomass.line"])

    if as_json:
        report = {
            "source": {"path": source, "cells": before.mesh.n_cells},
            "target": {"path": target, "cells": after.mesh.n_cells},
            "output": output,
            "fields": run.figures,
            "copied": run.copied,
        }
        print_json(report)
        return
    names = Path(source).name, Path(target).name if target else "grid"
    counts = before.mesh.n_cells, after.mesh.n_cells
    click.echo(f"{names[0]} ({counts[0]:,} cells) -> {names[1]} ({counts[1]:,} cells)\n")
    rows = [["variable", "as", "fields", "worst mass error", "share outside"]]
    for name, each in run.figures.items():
        error, outside = each["relative_error"], each["share_outside"]
        masses = ["-", "-"] if error is None else [f"{error:.1e}", f"{outside:.3g}"]
        rows.append([name, each["kind"], f"{each['count']:,}", *masses])
    print_table(rows)
    click.echo(f"\nwrote {output}")

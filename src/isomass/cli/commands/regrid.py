"""`isomass regrid`: move a whole dataset onto another mesh."""

import shlex
from pathlib import Path
from typing import Any

import click

from isomass.cli.console import compile_notice, print_json, print_table
from isomass.cli.options import (
    Extent,
    Grid,
    Pairs,
    block_option,
    check_target,
    degree_option,
    field_option,
    json_option,
    mass_options,
    method_options,
    netcdf_options,
    rings_option,
    target_options,
    vectors_option,
)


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
    help="The file to write: .nc, or .pvd for ParaView. If TARGET holds zones, it may also be "
    ".geojson, .gpkg, .shp or .csv.",
)
@field_option("Regrid only this field. May be repeated.  [default: all]")
@target_options
@block_option
@netcdf_options
@rings_option
@method_options
@degree_option
@click.option(
    "--min-coverage",
    type=click.FloatRange(0, 1),
    default=0.0,
    metavar="SHARE",
    help="Leave a target cell missing if less than this share of it, from 0 to 1, lies over valid "
    "values.",
)
@mass_options
@vectors_option("on the sphere, those with the standard names eastward_... and northward_...")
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
    vectors: Pairs,
    as_json: bool,
    **options: Any,
) -> None:
    """Move every variable, step and level of SOURCE onto the mesh of TARGET, with their metadata.

    SOURCE is netCDF, Zarr, a .pvd or Exodus series, or any other file that `isomass remap` reads.
    Of TARGET only the mesh is used. Real numbers become means over the new cells, sums over cells
    stay sums, and integers take the value that covers most of each cell.

    It holds a few steps in memory at a time, and prints the worst mass error of each variable. An
    older output is replaced only once the new one is whole.

    \b
      isomass regrid model.nc grid.nc -o out.nc
      isomass regrid ocean.nc --grid 1deg --min-coverage 0.5 -o out.nc
      isomass regrid rain.nc districts.geojson -o rain.csv
      isomass regrid run.e coarse.vtu -o out.pvd
    """
    check_target(target, grid, extent, block=target_block)

    from isomass.files.output import check_output
    from isomass.files.writing import ZONE_SUFFIXES

    suffixes = (".nc", ".pvd", *ZONE_SUFFIXES)
    path = check_output(output, suffixes, filter(None, [source, target, mesh]))

    from isomass.cli.commands.regrid_files import site_in
    from isomass.cli.commands.regrid_job import Run
    from isomass.cli.inputs import File
    from isomass.cli.sides import both_sides
    from isomass.interop.sorting import Choices
    from isomass.remapping.options import Options

    Options.checked(options)
    with compile_notice():
        ours = File(source, block=block, mesh=mesh, healpix=healpix)
        theirs = grid or File(str(target), block=target_block, healpix=healpix)
        before, after = both_sides(ours, theirs, extent, axisymmetric, site_in)
        check_output(output, suffixes, [*before.data._files, *after.data._files])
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

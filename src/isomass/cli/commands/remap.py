"""`isomass remap`: move the fields of one file onto the mesh of another."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from isomass.cli.console import compile_notice, print_json
from isomass.cli.launcher import join, launched
from isomass.cli.options import (
    EXTENT,
    GRID,
    PAIR,
    TIME,
    Extent,
    Grid,
    json_option,
    method_options,
    rings_option,
    selection_options,
    sphere_options,
)
from isomass.errors import InputError


@click.command("remap", short_help="Move the fields of one mesh file onto another mesh.")
@click.argument("source")
@click.argument("target", required=False)
@click.option(
    "-o",
    "--output",
    metavar="FILE",
    help="A .vtu, .pvtu or .nc file; for zones .geojson, .gpkg, .shp or .csv.  "
    "[required, unless --weights]",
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
@selection_options
@sphere_options
@rings_option
@click.option("--target-time", type=TIME, help="As --time, for a TARGET whose mesh changes.")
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
    "--geometry",
    type=click.Choice(["auto", "swept", "exact"]),
    default="auto",
    show_default=True,
    help="How overlaps are found.",
)
@click.option("--extensive", is_flag=True, help="The fields are amounts per cell, not densities.")
@click.option("--density", metavar="NAME", help="The other fields are per unit of this one's mass.")
@click.option(
    "--vectors",
    type=PAIR,
    multiple=True,
    help="Two fields that are one vector, such as a wind. May be repeated.",
)
@click.option("--coverage", is_flag=True, help="Also write NAME_coverage for each field.")
@click.option("--raster", is_flag=True, help="Write a grid to .nc as plain CF, not as UGRID.")
@click.option("--weights", metavar="FILE", help="Write the weights as SCRIP, for CDO and NCO.")
@click.option("--plot", metavar="PNG", help="Draw the first fields before and after.")
@click.option("--no-mpi", is_flag=True, help="Work alone, though mpiexec or srun started this.")
@json_option
def command(
    source: str,
    target: str | None,
    output: str | None,
    asked: tuple[str, ...],
    grid: Grid | None,
    extent: Extent | None,
    time: float | None,
    block: str | None,
    mesh: str | None,
    healpix: str | None,
    axisymmetric: bool,
    target_time: float | None,
    target_block: str | None,
    vectors: tuple[tuple[str, str], ...],
    coverage: bool,
    raster: bool,
    weights: str | None,
    plot: str | None,
    no_mpi: bool,
    as_json: bool,
    **options: Any,
) -> None:
    """Move the fields of SOURCE onto the mesh of TARGET, with their mass and their bounds.

    Prints each field's mass and range, before and after. Reads VTK, Exodus, UGRID, CF netCDF and
    Gmsh files and GIS zones, flat or on the sphere. Under mpiexec each rank reads and writes its
    own pieces of .pvtu files, or takes its share of a netCDF file on the sphere.

    \b
      isomass remap old.vtu new.msh -o out.vtu --plot out.png
      isomass remap model.nc --grid 200x100 --field depth -o depth.nc
      isomass remap winds.nc --grid 0.5 --vectors u,v -o fine.nc
      mpiexec -n 4 isomass remap old.pvtu new.pvtu -o out.pvtu
    """
    if not output and (plot or not weights):
        raise click.UsageError("Missing option '-o' / '--output'.")
    if (target is None) == (grid is None):
        raise InputError("give either a TARGET file or a grid such as --grid 200x100")
    if extent and not grid:
        raise InputError("--extent is the extent of --grid, and a TARGET file has its own")
    if grid and (target_time is not None or target_block is not None):
        raise InputError("--target-time and --target-block need a TARGET file")
    ranks = None
    if launched()[1] > 1 and not no_mpi:
        ranks = join(click.get_current_context().params)
        _check_mpi(output, plot, raster, weights)

    from isomass.support.comm import SERIAL

    comm = ranks or SERIAL
    with comm.together():
        _check_outputs(output, plot, weights, list(filter(None, [source, target, mesh])))

    from isomass.cli.commands import remap_job, remap_points, remap_report, remap_sides
    from isomass.files.netcdf.leading import Leading
    from isomass.files.writing import check_format
    from isomass.interop.on_points import apart
    from isomass.mesh import geometry_of

    with compile_notice(), comm.together():
        ours = {"path": source, "time": time, "block": block, "mesh": mesh, "healpix": healpix}
        theirs = {"path": target, "time": target_time, "block": target_block, "healpix": healpix}
        before, after = remap_sides.both(ours, grid or theirs, extent, comm)
        if axisymmetric:
            before, after = before.revolved(), after.revolved()
        data, like = before.own, after.own
        _check_outputs(output, plot, weights, [*data._files, *like._files])
        if ranks and not after.whole:
            _check_mpi(output, suffixes=(".pvtu",))
        if output and not ranks:
            check_format(Path(output), like.mesh, raster)
        if weights and like.mesh.space != "sphere":
            raise InputError("--weights needs meshes on the sphere, which is all that SCRIP holds")

        summaries, drawn, averaged = {}, {}, list[str]()
        names = Path(source).name, Path(target).name if target else "grid"
        if output:
            pairs = list(dict.fromkeys(vectors))
            nodal = remap_points.choose_fields(data, asked, options["density"], bool(ranks))
            on_cells = [name for name in asked if name in data.fields or name not in nodal]
            if not nodal or pairs or (on_cells if asked else data.fields):
                chosen = remap_points.with_density_among(options, data.fields if nodal else None)
                averaged, labels = remap_job.choose_fields(data, on_cells, chosen["density"], pairs)
                summaries = remap_job.average_fields(
                    data, like.mesh, averaged, comm, pairs, **chosen
                )
                summaries |= remap_job.remap_labels(data, like.mesh, labels, comm) if labels else {}
                summaries = {name: summaries[name] for name in (averaged if asked else data.fields)}
                drawn = {name: summaries[name] for name in averaged + labels}
            remap_report.note_gaps(summaries)
            as_means = raster or geometry_of(like.mesh, empty=True).topology.rings is not None
            carried = remap_points.average_fields(data, like.mesh, nodal, as_means, options)
            remap_report.note_gaps(carried, "cells" if as_means else "points")
            on_points = {} if as_means else remap_job.output_fields(carried, coverage)
            carried = apart(carried, summaries)
            fields = remap_job.output_fields(summaries | (carried if as_means else {}), coverage)
            summaries |= carried
            amounts = (*averaged, *carried) if options["extensive"] else data.amounts
            after.write(
                Path(output), fields, on_points, data.units, amounts, raster, Leading.of(data)
            )
            if plot:
                drawn |= remap_points.as_cell_means(carried, data.mesh, like.mesh, as_means)
        if weights:
            remap_job.save_weights(weights, data, like, asked, **options)
        if plot:
            from isomass.cli.plots.remap import draw_remap

            draw_remap(plot, (data.mesh, like.mesh), names, drawn)

    if as_json:
        report = {
            "source": {"path": source, "cells": before.count},
            "target": {"path": target, "cells": after.count},
            "output": output,
            "plot": plot,
            "weights": weights,
            "fields": {name: each.figures for name, each in summaries.items()},
        }
        print_json(report)
        return
    click.echo(f"{names[0]} ({before.count:,} cells) -> {names[1]} ({after.count:,} cells)")
    if summaries:
        remap_report.print_summaries(summaries)
    click.echo(f"wrote {' and '.join(filter(None, [output, weights, plot]))}")


def _check_mpi(
    output: str | None,
    plot: str | None = None,
    raster: bool = False,
    weights: str | None = None,
    suffixes: tuple[str, ...] = (".pvtu", ".nc"),
) -> None:
    if plot or raster or weights:
        option = "--plot" if plot else "--raster" if raster else "--weights"
        raise InputError(f"{option} needs whole meshes, which no rank holds: leave it out")
    if Path(output or "").suffix.lower() not in suffixes:
        raise InputError(
            f"cannot write {output} under MPI, where each rank writes its own piece: its name "
            "must end in .pvtu, or in .nc for a target on the sphere that is netCDF or --grid"
        )


def _check_outputs(
    output: str | None, plot: str | None, weights: str | None, inputs: Sequence[str | Path]
) -> None:
    from isomass.files.output import check_output
    from isomass.files.writing import SUFFIXES

    for path, suffixes in (
        (output, SUFFIXES),
        (plot, (".png", ".svg", ".pdf")),
        (weights, (".nc",)),
    ):
        if path:
            check_output(path, suffixes, inputs)
    if output and weights and Path(output).resolve() == Path(weights).resolve():
        raise InputError(f"{output} is both the output and the weights: choose two names")

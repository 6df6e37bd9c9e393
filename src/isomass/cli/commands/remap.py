"""`isomass remap`: move the fields of one file onto the mesh of another."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from isomass.cli.console import compile_notice, print_json
from isomass.cli.launcher import join, launched
from isomass.cli.options import (
    TIME,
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
    time_option,
    vectors_option,
)
from isomass.errors import InputError


@click.command("remap", short_help="Move the fields of one mesh file onto another mesh.")
@click.argument("source")
@click.argument("target", required=False)
@click.option(
    "-o",
    "--output",
    metavar="FILE",
    help="The file to write: .vtu, .pvtu or .nc. If TARGET holds zones, it may also be .geojson, "
    ".gpkg, .shp or .csv.  [required, unless --weights is given]",
)
@field_option("Remap only this field. May be repeated.  [default: all]")
@target_options
@click.option("--target-time", type=TIME, help="As --time, for a TARGET whose mesh changes.")
@time_option
@block_option
@netcdf_options
@rings_option
@method_options
@degree_option
@click.option(
    "--geometry",
    type=click.Choice(["auto", "swept", "exact"]),
    default="auto",
    show_default=True,
    help="How overlaps are found: exact intersects cells, and swept follows the faces of a mesh "
    "that has moved a little. auto sweeps where it can.",
)
@mass_options
@vectors_option("none")
@click.option(
    "--coverage",
    is_flag=True,
    help="Also write NAME_coverage for each field: the share of each cell over valid values.",
)
@click.option("--raster", is_flag=True, help="Write a flat grid to .nc as plain CF, not as UGRID.")
@click.option(
    "--weights",
    metavar="FILE",
    help="Write the weights of a remap on the sphere to this .nc file, as SCRIP for CDO and NCO.",
)
@click.option(
    "--plot",
    metavar="FILE",
    help="Draw the first three fields before and after, to a .png, .svg or .pdf file.",
)
@click.option(
    "--no-mpi", is_flag=True, help="Do not use MPI, even if mpiexec or srun started the command."
)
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
    vectors: Pairs,
    coverage: bool,
    raster: bool,
    weights: str | None,
    plot: str | None,
    no_mpi: bool,
    as_json: bool,
    **options: Any,
) -> None:
    """Move the fields of SOURCE onto the mesh of TARGET, keeping their mass and their bounds.

    It remaps one time step, by default the last, and prints each field's mass and range before and
    after. For all steps and their metadata, use `isomass regrid`.

    It reads VTK, Exodus, UGRID, CF netCDF and Gmsh files, flat or on the sphere, and zones from
    GeoJSON, GeoPackage and shapefiles. Under mpiexec each rank reads and writes its own pieces of
    .pvtu files, or takes its share of a netCDF file on the sphere.

    \b
      isomass remap old.vtu new.msh -o out.vtu --plot out.png
      isomass remap model.nc --grid 200x100 --field depth -o depth.nc
      isomass remap winds.nc --grid 0.5 --vectors u,v -o fine.nc
      mpiexec -n 4 isomass remap old.pvtu new.pvtu -o out.pvtu
    """
    if not output and (plot or not weights):
        raise click.UsageError("Missing option '-o' / '--output'.")
    check_target(target, grid, extent, time=target_time, block=target_block)
    ranks = None
    if launched()[1] > 1 and not no_mpi:
        ranks = join(click.get_current_context().params)
        _check_mpi(output, plot, raster, weights)

    from isomass.support.comm import SERIAL

    comm = ranks or SERIAL
    with comm.together():
        _check_outputs(output, plot, weights, list(filter(None, [source, target, mesh])))

    from isomass.cli.commands import remap_job, remap_ranks, remap_report
    from isomass.cli.commands.remap_output import remap_all
    from isomass.cli.inputs import File
    from isomass.files.netcdf.leading import Leading
    from isomass.files.writing import check_format

    with compile_notice(), comm.together():
        ours = File(source, time, block, mesh, healpix)
        theirs = grid or File(str(target), target_time, target_block, None, healpix)
        before, after = remap_ranks.shared_sides(ours, theirs, extent, axisymmetric, comm)
        data, like = before.own, after.own
        _check_outputs(output, plot, weights, [*data._files, *like._files])
        if ranks and not after.whole:
            _check_mpi(output, suffixes=(".pvtu",))
        if output and not ranks:
            check_format(Path(output), like.mesh, raster)
        if weights and like.mesh.space != "sphere":
            raise InputError("--weights needs meshes on the sphere, which is all that SCRIP holds")

        summaries = {}
        names = Path(source).name, Path(target).name if target else "grid"
        if output:
            done = remap_all(data, like.mesh, asked, vectors, raster, comm, options)
            summaries, (fields, on_points) = done.summaries, done.fields(coverage)
            after.write(
                Path(output), fields, on_points, data.units, done.amounts, raster, Leading.of(data)
            )
        if weights:
            remap_job.save_weights(weights, data, like, asked, **options)
        if plot:
            from isomass.cli.plots.remap import draw_remap

            draw_remap(plot, (data.mesh, like.mesh), names, done.to_draw(data.mesh, like.mesh))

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

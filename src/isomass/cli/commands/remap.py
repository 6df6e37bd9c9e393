"""`isomass remap`: move the fields of one file onto the mesh of another."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from isomass.cli.console import compile_notice, print_json
from isomass.cli.launcher import join, launched
from isomass.cli.options import (
    EXTENT,
    SHAPE,
    TIME,
    Extent,
    json_option,
    method_options,
    selection_options,
)
from isomass.errors import InputError


@click.command("remap", short_help="Move the fields of one mesh file onto another mesh.")
@click.argument("source")
@click.argument("target", required=False)
@click.option("-o", "--output", required=True, metavar="FILE", help="A .vtu, .pvtu or .nc file.")
@click.option(
    "-f",
    "--field",
    "asked",
    multiple=True,
    metavar="NAME",
    help="Only this field. May be repeated.",
)
@click.option("--grid", type=SHAPE, metavar="NXxNY", help="A uniform grid in place of TARGET.")
@click.option("--extent", type=EXTENT, help="The grid's extent.  [default: the source's]")
@selection_options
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
@click.option("--coverage", is_flag=True, help="Also write NAME_coverage for each field.")
@click.option("--raster", is_flag=True, help="Write a grid to .nc as plain CF, not as UGRID.")
@click.option("--plot", metavar="PNG", help="Draw the first fields before and after.")
@click.option("--no-mpi", is_flag=True, help="Work alone, though mpiexec or srun started this.")
@json_option
def command(
    source: str,
    target: str | None,
    output: str,
    asked: tuple[str, ...],
    grid: tuple[int, ...] | None,
    extent: Extent | None,
    time: float | None,
    block: str | None,
    target_time: float | None,
    target_block: str | None,
    coverage: bool,
    raster: bool,
    plot: str | None,
    no_mpi: bool,
    as_json: bool,
    **options: Any,
) -> None:
    """Move the cell fields of SOURCE onto the mesh of TARGET, with their mass and their bounds.

    Prints each field's mass and range, before and after. Reads VTK, Exodus, UGRID, CF netCDF and
    Gmsh files. Under mpiexec each rank reads and writes its own pieces of .pvtu files.

    \b
      isomass remap old.vtu new.msh -o out.vtu --plot out.png
      isomass remap model.nc --grid 200x100 --field depth -o depth.nc
      mpiexec -n 4 isomass remap old.pvtu new.pvtu -o out.pvtu
    """
    if (target is None) == (grid is None):
        raise InputError("give either a TARGET file or a grid such as --grid 200x100")
    if extent and not grid:
        raise InputError("--extent is the extent of --grid, and a TARGET file has its own")
    if grid and (target_time is not None or target_block is not None):
        raise InputError("--target-time and --target-block need a TARGET file")
    ranks = None
    if launched()[1] > 1 and not no_mpi:
        ranks = join(click.get_current_context().params)
        _check_mpi(output, plot, raster)

    from isomass.support.comm import SERIAL

    comm = ranks or SERIAL
    with comm.together():
        _check_outputs(output, plot, [source, *filter(None, [target])])

    from isomass.cli import inputs
    from isomass.cli.commands import remap_job, remap_report
    from isomass.files.writing import check_format, write, write_pieces

    with compile_notice(), comm.together():
        data = inputs.load(source, time=time, block=block, comm=comm)
        averaged, labels = remap_job.choose_fields(data, asked, options["density"])
        if grid:
            like = inputs.covering_grid(data, grid, extent, comm)
        else:
            like = inputs.load(str(target), time=target_time, block=target_block, comm=comm)
            inputs.require_same_space(data, like, comm)
        mesh = like.mesh
        counts = comm.sum(data.mesh.n_cells), comm.sum(mesh.n_cells)
        _check_outputs(output, plot, [*data._files, *like._files])
        if not ranks:
            check_format(Path(output), mesh, raster)

        summaries = {}
        if averaged:
            summaries = remap_job.average_fields(data, mesh, averaged, comm, **options)
        summaries |= remap_job.remap_labels(data, mesh, labels, comm) if labels else {}
        summaries = {name: summaries[name] for name in (averaged if asked else data.fields)}
        remap_report.note_gaps(summaries)
        fields = remap_job.output_fields(summaries, coverage)
        like = replace(like, amounts=tuple(averaged) if options["extensive"] else data.amounts)
        if ranks:
            write_pieces(Path(output), comm, mesh, fields, {}, data.units, like)
        else:
            write(output, mesh, fields, units=data.units, like=like, raster=raster)
        names = Path(source).name, Path(target).name if target else "grid"
        if plot:
            from isomass.cli.plots.remap import draw_remap

            draw_remap(plot, (data.mesh, mesh), names, {n: summaries[n] for n in averaged + labels})

    if as_json:
        report = {
            "source": {"path": source, "cells": counts[0]},
            "target": {"path": target, "cells": counts[1]},
            "output": output,
            "plot": plot,
            "fields": {name: each.figures for name, each in summaries.items()},
        }
        print_json(report)
        return
    click.echo(f"{names[0]} ({counts[0]:,} cells) -> {names[1]} ({counts[1]:,} cells)")
    remap_report.print_summaries(summaries)
    click.echo(f"wrote {' and '.join(filter(None, [output, plot]))}")


def _check_mpi(output: str, plot: str | None, raster: bool) -> None:
    if plot or raster:
        option = "--plot" if plot else "--raster"
        raise InputError(f"{option} needs whole meshes, which no rank holds: leave it out")
    if Path(output).suffix.lower() != ".pvtu":
        raise InputError(
            f"cannot write {output} under MPI, where each rank writes its own piece: "
            "its name must end in .pvtu"
        )


def _check_outputs(output: str, plot: str | None, inputs: list[str | Path]) -> None:
    from isomass.files.output import check_output
    from isomass.files.writing import SUFFIXES

    check_output(output, SUFFIXES, inputs)
    if plot:
        check_output(plot, (".png", ".svg", ".pdf"), inputs)

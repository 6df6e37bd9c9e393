"""The fields of a file that live on points, in `isomass remap`."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

from isomass.cli.commands import remap_job
from isomass.cli.commands.remap_job import FieldSummary
from isomass.cli.console import notice
from isomass.errors import InputError
from isomass.files import MeshData
from isomass.files.data import listed
from isomass.mesh import Mesh
from isomass.remapping import remap
from isomass.remapping.options import Options
from isomass.support.comm import SERIAL


def choose_fields(
    data: MeshData, asked: Sequence[str], density: str | None, under_mpi: bool
) -> list[str]:
    """Return the names of the point fields to remap: those that are asked for, or all reals."""
    fields = data.point_fields
    names = [name for name in asked if name in fields]
    if under_mpi:
        if only := [name for name in names if name not in data.fields]:
            raise InputError(f"under MPI only cell fields are remapped, and not {listed(only)}")
        if fields and not asked:
            notice(f"under MPI, left out the fields that live on points: {listed(fields, 6)}")
        return []
    if not asked:
        names = [name for name, values in fields.items() if values.dtype.kind == "f"]
        if labels := [name for name in fields if name not in names]:
            notice(
                f"left out the integer fields on points ({listed(labels, 6)}): name one with "
                "--field to average it"
            )
    if density and density not in fields and names:
        data.field(density)
        notice(f"the density lives on cells, so {listed(names, 6)} on points are remapped without")
    if density in fields and density not in data.fields:
        if fields[density].ndim > 1:
            raise InputError(f"the density {density!r} has components: it must be one number")
        if others := [name for name in data.fields if name in asked or not asked]:
            notice(f"the density lives on points, so {listed(others, 6)} are remapped without")
    carries = density in fields and (names or density not in data.fields)
    return list(dict.fromkeys([*names, *filter(None, [density if carries else None])]))


def with_density_among(options: dict[str, Any], names: Collection[str]) -> dict[str, Any]:
    """Return the options, without their density unless it is one of these fields."""
    return options if options["density"] in names else options | {"density": None}


def average_fields(
    data: MeshData, target: Mesh, names: list[str], as_means: bool, options: dict[str, Any]
) -> dict[str, FieldSummary]:
    """Remap point fields to the target's points, or to its cells `as_means`."""
    if not names:
        return {}
    if as_means:
        notice(f"the output cannot hold fields on points: took the cell means of {listed(names)}")
    given = with_density_among(options, names).copy()
    density = given.pop("density")
    chosen = vars(Options.checked(given).at(("points", "cells" if as_means else "points"))).copy()
    del chosen["progress"], chosen["independent"]
    own = replace(data, fields=data.point_fields, amounts=())
    found = remap_job.average_fields(own, target, names, SERIAL, (), density, **chosen)
    return {name: found[name] for name in names}


def as_cell_means(
    summaries: dict[str, FieldSummary], source: Mesh, target: Mesh, as_means: bool
) -> dict[str, FieldSummary]:
    """Return point fields as pictures show them. Results `as_means` are on cells already."""

    def means(mesh: Mesh, values: Any) -> Any:
        return remap(mesh, mesh, values, location=("points", "cells"), degree=0).values

    return {
        name: replace(
            each,
            before=means(source, each.before),
            after=each.after if as_means else means(target, each.after),
            coverage=each.coverage if as_means else means(target, each.coverage),
        )
        for name, each in summaries.items()
    }

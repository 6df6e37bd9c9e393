"""`isomass info`: what a mesh file holds."""

import math
from typing import TYPE_CHECKING, Any

import click

from isomass.cli.console import compile_notice, print_json, print_table, span
from isomass.cli.options import block_option, json_option, netcdf_options, time_option

if TYPE_CHECKING:
    from isomass.files import MeshData

_MEASURES = {1: "length", 2: "area", 3: "volume"}


@click.command("info", short_help="Describe the mesh and the fields in a file.")
@click.argument("file")
@time_option
@block_option
@netcdf_options
@json_option
def command(file: str, as_json: bool, **selection: Any) -> None:
    """Describe the mesh in FILE, and give the range and the mass of each field.

    It reads the same files as `isomass remap`, and one time step: by default the last.
    """
    from isomass.cli.inputs import File

    with compile_notice():
        chosen = File(file, **selection)
        chosen.tell_notes(data := chosen.read())
        report = _describe(data)
    if as_json:
        print_json({"path": file, **report})
    else:
        _print(file, report)


def _describe(data: "MeshData") -> dict[str, Any]:
    import numpy as np

    from isomass.cli.cell_counts import cell_kinds
    from isomass.cli.inputs import value_range
    from isomass.files.flatten import extent_of
    from isomass.mesh import geometry_of
    from isomass.remapping.user_mesh import UserMesh
    from isomass.support.checks import as_floats

    mesh, cells = data.mesh, UserMesh.of(geometry_of(data.mesh), sort=False)  # Each place once.
    volumes = cells.plain.volumes

    def about(name: str, values: np.ndarray, n_axes: int) -> dict[str, Any]:
        return {
            "components": values.shape[:-n_axes],
            "integer": values.dtype.kind != "f",
            "amount": name in data.amounts and values is data.fields.get(name),
            "unit": data.units.get(name),
            "range": value_range(values.ravel(), 1),
            "missing": np.isnan(as_floats(values, name)).sum(),
        }

    fields = {name: about(name, values, len(mesh.shape)) for name, values in data.fields.items()}
    for name, values in data.fields.items():
        with np.errstate(all="ignore"):  # A file may hold infinite values.
            rows = cells.plain_rows(as_floats(values, name).reshape(-1, mesh.n_cells))
            masses = np.nansum(rows * (1 if name in data.amounts else volumes), axis=1)
            fields[name]["mass"] = masses.reshape(values.shape[: -len(mesh.shape)])[()]
    return {
        "space": mesh.space,
        "dimension": mesh.dim,
        "cells": mesh.n_cells,
        "shape": mesh.shape,
        "cell_types": cell_kinds(mesh),
        "points": len(mesh.points),
        "extent": extent_of(mesh),
        "measure": volumes.sum(),
        "times": data.times,
        "step": data.step,
        "blocks": data.blocks,
        "fields": fields,
        "point_fields": {name: about(name, v, 1) for name, v in data.point_fields.items()},
        "notes": data.notes,
    }


def _print(file: str, report: dict[str, Any]) -> None:
    from isomass.files.data import listed

    kinds = ", ".join(f"{count:,} {kind}" for kind, count in report["cell_types"].items())
    grid = f", a grid of {' x '.join(map(str, report['shape']))}" * (len(report["shape"]) > 1)
    sphere = report["space"] == "sphere"
    where = "on the sphere" if sphere else f"in {report['dimension']}D"
    lines = {
        "cells": f"{report['cells']:,} {where}{grid}: {kinds}",
        "points": f"{report['points']:,}",
        "extent": ", ".join(f"{low:.8g} to {high:.8g}" for low, high in report["extent"]),
        _MEASURES[report["dimension"]]: f"{report['measure']:.12g}",
    }
    if sphere:
        lines["extent"] = "longitude " + lines["extent"].replace(", ", ", latitude ")
        lines["area"] += f" steradians, {25 * report['measure'] / math.pi:.6g} % of the sphere"
    if len(times := report["times"]) > 1:
        lines["times"] = f"{len(times):,} steps, {span(times[0], times[-1])}"
        lines["times"] += f"; this is step {report['step']}"
    if len(report["blocks"]) > 1:
        lines["blocks"] = listed(report["blocks"])
    click.echo(file)
    for label, text in lines.items():
        click.echo(f"  {label:<8}{text}")

    rows = [["field", "on", "type", "unit", "range", "missing", "mass"]]
    for place, key in (("cells", "fields"), ("points", "point_fields")):
        for name, about in report[key].items():
            kind = "amount" if about["amount"] else "integer" if about["integer"] else "real"
            kind += f"{list(about['components']) or ''}"
            summed = place == "cells" and kind in ("amount", "real")
            mass = f"{about['mass']:.12g}" if summed else "-"
            gaps = f"{about['missing']:,}"
            unit = about["unit"] or "-"
            rows.append([name, place, kind, unit, span(*about["range"]), gaps, mass])
    click.echo()
    if len(rows) > 1:
        print_table(rows)
    else:
        click.echo("no fields")

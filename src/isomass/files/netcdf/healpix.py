"""Finding HEALPix pixels: by a grid mapping, by attributes, or by their number alone."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from isomass.errors import InputError
from isomass.files.contents import MeshPart
from isomass.files.data import Layout
from isomass.files.netcdf.angles import names_in, pairs_in
from isomass.files.netcdf.domain import Domain, data_variables
from isomass.files.netcdf.times import time_axes
from isomass.files.netcdf.values import numbers_in, values_of
from isomass.files.netcdf.view import Variable, View
from isomass.files.ragged import take_cells
from isomass.files.request import Request
from isomass.mesh import Mesh, cells_of
from isomass.mesh.sphere.healpix import pixel_places

_LEAST_GUESSED = 4  # Below this nside, 12 or 48 values are more likely months or levels.


def healpix_mapping(view: View) -> Variable | None:
    """Return the grid mapping that says that the cells are HEALPix's, if there is one."""
    mappings = (v for v in view.variables.values() if v.text("grid_mapping_name") == "healpix")
    return next(mappings, None)


def find_healpix(view: View, request: Request) -> Domain | None:
    """Return the pixels, if the dataset declares them or has a dimension of their number."""
    mapping = healpix_mapping(view)
    about = {key.lower(): value for key, value in (mapping or view).attrs.items()}
    data, nside = data_variables(view), _declared_nside(about)
    steps = {axis.dim for axis in time_axes(view, data)}
    counts = Counter(dim for each in data for dim in each.dims[::-1] if dim not in steps)
    dims = [dim for dim, _ in counts.most_common()] or list(view.sizes)
    sides = {dim: math.isqrt(view.sizes[dim] // 12) for dim in dims}
    whole = [dim for dim in dims if 0 < 12 * sides[dim] ** 2 == view.sizes[dim]]
    if nside:
        whole = [dim for dim in whole if sides[dim] == nside]
    elif not (mapping or request.healpix):
        whole = [d for d in whole if sides[d] >= _LEAST_GUESSED and sides[d].bit_count() == 1]
    numbers = _pixel_numbers(view, dims) if mapping and nside else None
    if not (whole or numbers):
        if mapping:
            raise InputError(f"no dimension fits the pixels of its grid mapping {mapping.name!r}")
        return None
    dim = numbers.dims[0] if numbers else max(whole, key=view.sizes.__getitem__)
    if not (nside or mapping or request.healpix):
        request.note(f"it has no coordinates: the {view.sizes[dim]:,} cells are taken as HEALPix")
    nside = nside or sides[dim]
    mesh = Mesh.healpix(nside, _is_nested(about, data, dim, nside, request))
    if numbers:
        chosen = np.ma.filled(values_of(numbers).astype(np.int64), -1)
        if chosen.min() < 0 or chosen.max() >= mesh.n_cells:
            raise InputError(f"{numbers.name!r} holds numbers that no pixel of nside {nside} has")
        if not np.array_equal(chosen, np.arange(mesh.n_cells)):
            lon, lat = mesh.points.T
            mesh = Mesh.on_sphere(lon, lat, take_cells(cells_of(mesh), chosen))
    members = names_in(view, (pair for pair in pairs_in(view) if pair.dims == (dim,)))
    part = MeshPart(mesh, replace(Layout.on_sphere(), dims=(dim,)))
    return Domain(part, (dim,), [], members | {each.name for each in (mapping, numbers) if each})


def _declared_nside(about: Mapping[str, Any]) -> int:
    for key in ("healpix_nside", "nside", "refinement_level", "healpix_level", "healpix_zoom"):
        for number in numbers_in(about.get(key, ())):
            return int(number) if key.endswith("nside") else 2 ** min(max(int(number), 0), 30)
    return 0


def _pixel_numbers(view: View, dims: list[str]) -> Variable | None:
    """Return the coordinate that says which pixels a dataset holds, if it has one."""
    for each in view.variables.values():
        named = each.is_coordinate and each.name in ("cell", "cells", "pix", "pixel", "cell_ids")
        if (named or each.text("standard_name") == "healpix_index") and each.ndim == 1:
            return each if each.dims[0] in dims and each.count() else None
    return None


def _is_nested(
    about: Mapping[str, Any], data: list[Variable], dim: str, nside: int, request: Request
) -> bool:
    """Go by the user, else by the dataset, else by the order in which a field is smoother."""
    keys = ("healpix_order", "indexing_scheme", "ordering")
    stated = next((str(about[key]).lower() for key in keys if key in about), "")
    if request.healpix:
        if stated and stated[:4] != request.healpix[:4]:
            request.note(f"its HEALPix order is said to be {stated}, and read as {request.healpix}")
        return request.healpix != "ring"
    if stated:
        if stated[:4] not in ("nest", "ring"):
            raise InputError(f"its HEALPix order is {stated!r}: only nested and ring are read")
        return stated[:4] == "nest"
    nested, why = nside.bit_count() == 1, "the usual one"
    fields = [v for v in data if dim in v.dims and v.shape[v.dims.index(dim)] == 12 * nside**2]
    for field in fields[:3] if nested else []:
        row = values_of(field, {other: 0 for other in field.dims if other != dim})
        rough = [
            _roughness(np.ma.filled(row.astype(float), np.nan), nside, n) for n in (True, False)
        ]
        if min(rough) < 0.7 * max(rough):
            nested, why = rough[0] < rough[1], f"in which {field.name!r} is smoother"
            break
    request.note(
        f"nothing gives the HEALPix order: took {'nested' if nested else 'ring'}, "
        f"{why if nside.bit_count() == 1 else 'as nside is no power of 2'}; "
        "say it with healpix= or --healpix"
    )
    return nested


def _roughness(values: np.ndarray, nside: int, nest: bool) -> float:
    faces = np.empty((12, nside, nside))
    faces[pixel_places(nside, nest)] = values
    with np.errstate(invalid="ignore", over="ignore"):
        return float(sum(np.nansum(np.abs(np.diff(faces, axis=axis))) for axis in (1, 2)))

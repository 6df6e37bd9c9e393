"""The fields of a dataset that live on its points, and where each field goes."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from isomass.files.netcdf.describing import Description
from isomass.files.netcdf.domain import Domain, coordinate_names
from isomass.files.netcdf.fields import fields_on
from isomass.files.netcdf.view import Variable, View
from isomass.interop.sites import Site
from isomass.remapping.options import Options

_TWIN = " (points)"  # In a view, it sets a point field apart from a cell field of its name.


def point_fields_in(view: View, domain: Domain, source: Site) -> dict[str, Variable]:
    """Return the variables on the source's points, but for those that place them."""
    if source.points is None:
        return {}
    found = fields_on(view, replace(domain, point_dims=source.points.dims))[1]
    return {each.name: each for each in found if each.name not in coordinate_names(view)}


def location_of(on_points: bool, options: Options, target: Site) -> tuple[str, str]:
    """Return where a field lives, and where it goes.

    Cells go to cells and points to points, unless the option `location` says otherwise, or the
    target cannot hold fields on points.
    """
    own, (old, new) = "points" if on_points else "cells", options.locations
    return own, "cells" if target.points is None else new if own == old else own


def described_points(description: Description, target: Site) -> Description:
    """Return a description in which the target's points stand for its cells."""
    assert target.points is not None
    return replace(description, dims=target.points.dims, on_cells=description.on_points)


def apart(on_points: Mapping[str, Any], taken: Collection[str]) -> dict[str, Any]:
    """Return point fields under names that no other field has."""
    return {name + _TWIN * (name in taken): values for name, values in on_points.items()}


def own_name(name: str) -> str:
    """Undo `apart`, for an output that keeps its point fields to themselves."""
    return name.removesuffix(_TWIN)

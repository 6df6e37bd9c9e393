"""Labelled arrays that are passed by position, where their labels count for nothing."""

import re
import warnings

from isomass.mesh import Mesh, geometry_of

_AXES = (
    re.compile(r"n?x[ct]?|x_\w+|easting|n?r?lon(gitude)?s?|west_east"),
    re.compile(r"n?y[ct]?|y_\w+|northing|n?r?lat(itude)?s?|south_north"),
    re.compile(r"n?z[ct]?|z_\w+"),
)


def axis_named(dim: object) -> int | None:
    """Return the axis of a grid that a dimension of this name runs along, if the name says."""
    return next((k for k, form in enumerate(_AXES) if form.fullmatch(str(dim).lower())), None)


def warn_of_labels(values: object, mesh: Mesh) -> None:
    """Warn if `values` has named dimensions, and they are not the mesh's in its order."""
    dims, count = getattr(values, "dims", None), len(mesh.shape)
    if not isinstance(dims, tuple) or len(dims) < count:
        return
    known = () if mesh._site is None else mesh._site.arrangement.dims
    if len(known) == count and set(known) <= set(dims):
        places = {dims.index(dim): axis for axis, dim in enumerate(known)}
    elif geometry_of(mesh).axes is not None:
        places = {k: axis for k, axis in enumerate(map(axis_named, dims)) if axis is not None}
        if count == 1 and len(dims) - 1 in places:  # A line may run along any axis.
            return
        known = ("lon", "lat") if mesh.space == "sphere" else tuple("xyz"[:count])
    else:
        return
    if any(k != len(dims) - count + axis for k, axis in places.items() if axis < count):
        warnings.warn(
            f"the values have the dimensions {dims}, but are taken by position, and the last axes "
            f"on this mesh are {known}: isomass.regrid matches dimensions by name",
            stacklevel=4,
        )

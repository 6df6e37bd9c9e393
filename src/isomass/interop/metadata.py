"""Attributes after a remap: those that it makes false are dropped or mended."""

import re
from collections.abc import Collection, Mapping
from typing import Any

from isomass.files.netcdf.describing import Description
from isomass.files.netcdf.values import PACKING, marks_missing
from isomass.files.netcdf.view import Variable

_STORAGE = (*PACKING, "_Unsigned")
_VALID = ("valid_range", "valid_min", "valid_max", "unpacked_valid_range")
_OF_THE_GRID = re.compile(
    r"coordinates|grid_mapping|mesh|location|actual_(range|min|max)|(CDI_)?grid_(type|name|label)"
    r"|CDI_grid_\w+|number_of_grid_\w+|grid_file_uri|uuidOfHGrid|transform|res|grid"
    r"|(nominal_|spatial_|horizontal_)?resolution|geospatial_(lat|lon|bounds)\w*|healpix_\w+"
    r"|(west|east|north|south)ernmost_\w+|STATISTICS_\w+|_ChunkSizes|_Quantize\w+"
    r"|external_variables"  # These are the sizes of the old cells.
    r"|GRIB_(N[xy]?|pl|numberOfPoints|grid\w+|[ij][A-Z]\w+|l(at|ong)itudeOf\w+)"
)


def dataset_attributes(attrs: Mapping[str, Any], description: Description) -> dict[str, Any]:
    """Return a dataset's own attributes, without those that describe its old grid."""
    kept = {key: value for key, value in attrs.items() if not _OF_THE_GRID.fullmatch(str(key))}
    if isinstance(old := kept.get("Conventions"), str):
        ugrid = "UGRID" in description.conventions
        if ugrid != ("UGRID" in old):
            rest = re.sub(r"[ ,/]*UGRID\S*", "", old).strip()
            kept["Conventions"] = f"{old} UGRID-1.0" if ugrid else rest or description.conventions
    return kept


def field_attributes(
    variable: Variable,
    description: Description,
    old_axes: Collection[str],
    present: Collection[str],
    bounded: bool,
    summed_over: str,
) -> dict[str, Any]:
    """Return a field's attributes on the new mesh, but for its packing and its fill values.

    `old_axes` name the old mesh's dimensions and coordinates, and `present` the variables that are
    carried over. The valid range holds only if the field stays `bounded`. `summed_over` is the
    mark that an amount must get, if it lacks one.
    """
    packed = any(key in variable.attrs for key in _STORAGE)
    false = (*_STORAGE, *(_VALID if packed or not bounded else ()))
    about = {
        key: value
        for key, value in variable.attrs.items()
        if not (key in false or _OF_THE_GRID.fullmatch(str(key)) or marks_missing(str(key)))
    }
    about |= description.on_cells
    others = [name for name in variable.names("coordinates") if name in present]
    if others:
        about["coordinates"] = " ".join([*others, *str(about.get("coordinates", "")).split()])
    measures = re.findall(r"(\w+):\s*(\S+)", variable.text("cell_measures"))
    about["cell_measures"] = " ".join(f"{kind}: {n}" for kind, n in measures if n in present)
    about["ancillary_variables"] = " ".join(
        name for name in variable.names("ancillary_variables") if name in present
    )
    methods = variable.text("cell_methods")
    if gone := [name for name in old_axes if name not in description.dims]:
        methods = re.sub(rf"(?<!\S)({'|'.join(map(re.escape, gone))}):", "area:", methods)
        methods = re.sub(r"area: (\w+ )?area: (?(1)\1?|)", r"area: \1", methods + " ").strip()
    about["cell_methods"] = f"{methods} {summed_over}".strip()
    mended = ("cell_measures", "ancillary_variables", "cell_methods")
    return {key: value for key, value in about.items() if key not in mended or value}

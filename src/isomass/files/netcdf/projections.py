"""Grid mappings: which one a mesh has, and whether two describe the same plane."""

import re
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from isomass.errors import InputError
from isomass.files.contents import in_degrees
from isomass.files.netcdf.values import numbers_in
from isomass.files.netcdf.view import Variable, View
from isomass.support.arrays import Floats

Attributes = Mapping[str, Any]

_DESCRIPTIONS = ("crs_wkt", "spatial_ref", "wkt", "esri_pe_string")
_CODES = ("epsg", "epsg_code", "proj4", "proj4_params", "proj4text", "proj4string", "proj_params")
_PARAMETER = re.compile(
    r"grid_mapping_name|epsg(_code)?|projected_crs_name|utm_zone_number|standard_parallel|false_.*"
    r"|.*(longitude|latitude).*|scale_factor_.*|semi_m.*|earth_radius|inverse_flattening|azimuth.*"
    r"|perspective_point_height"
)


def _mappings(view: View, users: Sequence[Variable], axes: Sequence[Variable]) -> list[Variable]:
    """Return the grid mappings that `users` name, first those that are said to be of the `axes`."""
    names: list[str] = []
    ours = {axis.name for axis in axes}
    for text in (user.text("grid_mapping") for user in users):
        # The long form is "first: x y second: lat lon".
        pairs = re.findall(r"([^\s:]+)\s*:((?:\s*[^\s:]+(?![^\s:]*\s*:))*)", text)
        pairs.sort(key=lambda pair: ours.isdisjoint(pair[1].split()))
        names += [name for name, _ in pairs] or text.split()
    return [view[name] for name in dict.fromkeys(names) if name in view.variables]


def is_in_degrees(view: View, users: Sequence[Variable], axes: Sequence[Variable]) -> bool:
    """Return whether `axes` without a unit are longitude and latitude by their grid mapping."""
    mappings = _mappings(view, users, axes)
    return bool(mappings) and all(map(_is_geographic, mappings)) and not axes[0].unit


def grid_mapping(
    view: View, users: Sequence[Variable], axes: Sequence[Variable]
) -> Variable | None:
    """Return the map projection that `users` give the `axes`. Refuses one in degrees."""
    mappings = _mappings(view, users, axes)
    flat = [each for each in mappings if not _is_geographic(each)]
    if is_in_degrees(view, users, axes):
        raise in_degrees(f"see the grid mapping {mappings[0].name}")
    if not mappings:  # A file with no fields has nothing to name its projection.
        marks = {"grid_mapping_name", *_DESCRIPTIONS}
        flat = [v for v in view.variables.values() if marks & v.attrs.keys() and v.count() == 1]
        flat = [each for each in flat if len(flat) == 1 and not _is_geographic(each)]
    return flat[0] if flat else None


def _is_geographic(mapping: Variable) -> bool:
    described = next(filter(None, map(mapping.text, _DESCRIPTIONS)), "")
    kind = mapping.text("grid_mapping_name")
    return kind.endswith("latitude_longitude") or described.startswith(("GEOGCS", "GEOGCRS"))


def differences(first: Attributes, second: Attributes) -> list[str]:
    """Return, in words, each parameter that two grid mappings both give, and give differently."""
    found = []
    for key in filter(_PARAMETER.fullmatch, (key for key in first if key in second)):
        a, b = (np.array(numbers_in(each[key]), dtype=float) for each in (first, second))
        if not (len(a) and len(b)):
            same = str(first[key]).lower() == str(second[key]).lower()
        elif "longitude" in key:
            same = abs((a[0] - b[0] + 180) % 360 - 180) < 1e-4
        else:
            same = np.allclose([a.min(), a.max()], [b.min(), b.max()], rtol=2e-7, atol=0)
        if not same:
            found.append(f"{key} is {first[key]} and {second[key]}")
    return found


def displacement(first: Attributes, second: Attributes, points: Floats) -> float | None:
    """Return how far apart, at most, two projections put the same places, or None if unknown.

    `points` has shape `(n, 2)`, in the first projection. They and the result are in metres.
    """
    if first.keys() == second.keys() and all(str(first[k]) == str(second[k]) for k in first):
        return 0.0
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    try:
        systems = [system_of(first), system_of(second)]
        before, after = (each.axis_info[0].unit_conversion_factor for each in systems)
        moved = Transformer.from_crs(systems[0], systems[1], always_xy=True).transform(
            *(points / before).T
        )
    except (ProjError, LookupError, ValueError, TypeError, AttributeError):
        return None
    gaps = np.hypot(*(np.transpose(moved) * after - points).T)
    return float(gaps[np.isfinite(gaps)].max()) if np.isfinite(gaps).any() else None


def degrees_at(
    attributes: Attributes, points: Floats, metres: Sequence[float | None]
) -> tuple[Floats, Floats]:
    """Return the longitudes and latitudes of projected points, or NaN where they have none.

    `metres` is the length of each axis's unit, or None if that is the projection's own.
    """
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    try:
        system = system_of(attributes)
        own, datum = system.axis_info[0].unit_conversion_factor, system.geodetic_crs
        scaled = points * [(length or own) / own for length in metres]
        angles = Transformer.from_crs(system, datum, always_xy=True).transform(*scaled.T)
        lon, lat = np.degrees(np.multiply(angles, datum.axis_info[0].unit_conversion_factor))
        meridian = datum.prime_meridian
        lon += np.degrees(meridian.longitude * meridian.unit_conversion_factor)
    except (ProjError, LookupError, ValueError, TypeError, AttributeError) as error:
        raise InputError(f"pyproj cannot use its grid mapping ({error})") from None
    known = np.isfinite(lon) & np.isfinite(lat)
    return np.where(known, lon, np.nan), np.where(known, lat, np.nan)


def system_of(attributes: Attributes) -> Any:
    """Return the first projected system that pyproj can make of the attributes."""
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    lowered = {key.lower(): value for key, value in attributes.items()}
    texts = [str(lowered[key]) for key in (*_DESCRIPTIONS, *_CODES) if key in lowered]
    parameters = {
        k: np.asarray(v).tolist() for k, v in attributes.items() if k not in _DESCRIPTIONS
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Of outdated ways to write a system.
        for text in texts:
            try:
                system = CRS(f"EPSG:{text}" if text.isdigit() else text)
            except CRSError:
                continue
            if system.is_projected:
                return system
        return CRS.from_cf(parameters)

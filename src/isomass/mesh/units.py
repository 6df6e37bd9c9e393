"""Coordinates that carry units, as those of Pint and astropy do. Neither is imported."""

from typing import Any

from isomass.errors import InputError

Units = tuple[str, ...]  # For each axis; empty where there is none.


def unit_of(values: Any) -> str:
    """Return the unit of a quantity, or of a list of them. Raises InputError if they differ."""
    if isinstance(values, list | tuple):
        first = values[0] if values else None
        while isinstance(first, list | tuple) and first:
            first = first[0]
        if not unit_of(first if not isinstance(first, list | tuple) else None):
            return ""
        if len(units := sorted(set(map(unit_of, values)))) > 1:
            raise InputError(f"the coordinates mix the units {units}: convert them to one")
        return units[0]
    if hasattr(values, "dims"):  # A quantity may lie within a labelled array.
        values = getattr(values, "data", None)
    if hasattr(values, "m_as"):
        return format(values.units, "~")
    return str(values.unit) if hasattr(values, "to_value") else ""


def magnitudes(values: Any) -> Any:
    """Return quantities, in lists to any depth, as their numbers, and all else as it is."""
    if isinstance(values, list | tuple):
        return type(values)(map(magnitudes, values)) if type(values) in (list, tuple) else values
    if hasattr(values, "m_as"):
        return values.magnitude
    return values.value if hasattr(values, "to_value") else values


def in_degrees(angles: Any, name: str) -> Any:
    """Return a quantity as plain degrees, and all else as it is."""
    if not (unit := unit_of(angles)):
        return angles
    if isinstance(angles, list | tuple):
        return [in_degrees(each, name) for each in angles]
    angles = angles.data if hasattr(angles, "dims") else angles
    try:
        return angles.m_as("degree") if hasattr(angles, "m_as") else angles.to_value("deg")
    except (TypeError, ValueError):
        raise InputError(f"{name} has the unit {unit}, which is no angle") from None


def require_same_units(source: Units, target: Units) -> None:
    """Refuse meshes whose coordinates came in different units."""
    for letter, ours, theirs in zip("xyz", source, target, strict=False):
        if ours and theirs and ours != theirs:
            raise InputError(
                f"along {letter} the source's unit is {ours} and the target's {theirs}: "
                "convert the coordinates of one to the unit of the other"
            )

"""What a variable's stored numbers mean: their sign, their gaps and their packing."""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from isomass.errors import InputError
from isomass.files.netcdf.view import Steps, Variable

# The attributes that list missing values, in lower case and without their underscores.
_MISSING = re.compile(r"fill(value)?|f?missing(data)?(values?)?|missval|nodata(values?|vals)?")
PACKING = {"scale_factor": 1, "add_offset": 0}  # With the values that change nothing.


def values_of(
    variable: Variable, at: Steps | None = None, note: Callable[[str], None] | None = None
) -> np.ndarray:
    """Return the values at one position along some dimensions, unpacked.

    Gaps are NaN in floats, and masked in integers. `note` is told of gaps that may be values.
    """
    if not variable.is_numeric:
        raise InputError(f"its variable {variable.name!r} should hold numbers, and does not")
    stored = variable.load(tuple((at or {}).get(dim, slice(None)) for dim in variable.dims))
    stored = stored.astype(np.uint8 if stored.dtype == bool else variable.dtype, copy=False)
    if stored.dtype.kind == "f" and not any(map(_changes_values, variable.attrs)):
        top = np.inf if variable.unwritten is None else variable.unwritten
        if stored.max(initial=0) < top:  # One pass shows that nothing is missing.
            return stored
    sign = {"true": "u", "false": "i"}.get(variable.text("_Unsigned").lower())
    raw = stored.view(f"{sign}{stored.itemsize}") if sign and stored.dtype.kind != "f" else stored
    with np.errstate(over="ignore", invalid="ignore"):
        values = _unpacked(variable, raw)
        gaps = _missing(variable, raw, values) | _invalid(variable, raw, values)
    if variable.unwritten is not None and raw.dtype == stored.dtype:
        blank = stored == variable.unwritten
        if note and raw.dtype.kind != "f" and (blank & ~gaps).any():
            note(
                f"{variable.name!r} holds {variable.unwritten}, which netCDF stores where nothing "
                "was written: it is taken as missing, as no _FillValue says otherwise"
            )
        gaps = gaps | blank
    if values.dtype.kind != "f":
        return np.ma.masked_array(values, gaps)
    return np.where(gaps, np.nan, values) if gaps.any() else values


def coordinates_of(variable: Variable, dims: tuple[str, ...] = ()) -> np.ndarray:
    """Return the values as floats of their own precision, with the dimensions `dims` first."""
    if not set(dims) <= set(variable.dims):
        raise InputError(f"{variable.name!r} should have the dimensions {', '.join(dims)}")
    values = values_of(variable)
    values = values if values.dtype.kind == "f" else np.ma.filled(values.astype(float), np.nan)
    return np.moveaxis(values, [variable.dims.index(dim) for dim in dims], range(len(dims)))


def numbers_in(attribute: Any) -> list[Any]:
    """Return the numbers of an attribute, each of its own type. They may be written as text."""
    array = np.ravel(attribute)
    if array.dtype.kind in "iuf":
        return list(array)
    found: list[Any] = []
    text = " ".join(w.decode("latin-1") if isinstance(w, bytes) else str(w) for w in array)
    for word in re.split(r"[\s,;\[\]()]+", text.lower()):
        with suppress(ValueError):
            word = re.sub(r"(?<=[\d.])[fdsbl]+$", "", word)  # As CDL and Fortran write them.
            found.append(
                int(word) if word.lstrip("+-").isdigit() else float(word.replace("d", "e"))
            )
    return found


def marks_missing(key: object) -> bool:
    """Return whether an attribute of this name lists the values that stand for a gap."""
    return bool(_MISSING.fullmatch(re.sub("[_ ]", "", str(key).lower())))


def is_packed(attrs: Mapping[Any, Any]) -> bool:
    """Return whether unpacking changes the numbers. rioxarray gives every raster a scale of 1."""
    return any(numbers_in(attrs.get(key, idle)) != [idle] for key, idle in PACKING.items())


def _changes_values(key: object) -> bool:
    return marks_missing(key) or str(key).startswith(("valid_", *PACKING))


def _unpacked(variable: Variable, raw: np.ndarray) -> np.ndarray:
    given = {}
    for key in PACKING.keys() & variable.attrs.keys():
        numbers = numbers_in(variable.attrs[key])
        if len(numbers) != 1 or not np.isfinite(float(numbers[0])):
            raise InputError(f"the {key} of {variable.name!r} is not one finite number")
        given[key] = numbers[0]
    scale, offset = given.get("scale_factor", 1), given.get("add_offset", 0)
    if not given or (raw.itemsize == 8 and (scale, offset) == (1, 0)):  # Floats would lose bits.
        return raw
    single = all(isinstance(number, np.float32) for number in given.values())
    real = np.result_type(raw.dtype, np.float32 if single else np.float64).type
    return np.asarray(raw.astype(real) * real(scale) + real(offset))


def _missing(variable: Variable, raw: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return where a value is one of those that stand for a gap, whatever type those have."""
    keys = [key for key in variable.attrs if marks_missing(key)]
    gaps = np.zeros(raw.shape, dtype=bool)
    for mark in (mark for key in keys for mark in numbers_in(variable.attrs[key])):
        if raw.dtype.kind == "f":
            # Either the mark or the values may have passed through single precision.
            single = np.float32(mark)
            forms = [mark, str(mark), *([single] if 0 < abs(single) < np.inf else [])]
            for form in {raw.dtype.type(form) for form in forms}:
                if form != 0 or mark == 0:  # A mark that underflows is not zero.
                    gaps |= raw == form
        elif (whole := _as_stored(mark, raw.dtype)) is not None:
            gaps |= raw == whole
        elif values is not raw:
            gaps |= np.isclose(values, float(mark), rtol=1e-6, atol=0)
    return gaps


def _as_stored(mark: Any, dtype: np.dtype) -> int | None:
    """Return a number as an integer of this type, or None if it is none."""
    if isinstance(mark, np.integer) and mark.itemsize == dtype.itemsize:
        return int(mark.view(dtype))  # The same bits, with or without a sign.
    limits = np.iinfo(dtype)
    if not isinstance(mark, int | np.integer):
        if not float(mark).is_integer():
            return None
        mark = limits.max if int(mark) == limits.max + 1 > 2**24 else mark  # It was rounded up.
    return int(mark) if limits.min <= int(mark) <= limits.max else None


def _invalid(variable: Variable, raw: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return where a value lies outside the valid range."""
    ends = numbers_in(variable.attrs.get("valid_range", ()))
    if len(ends) != 2:
        ends = [
            next(iter(numbers_in(variable.attrs.get(key, ()))), None)
            for key in ("valid_min", "valid_max")
        ]
    gaps = np.zeros(raw.shape, dtype=bool)
    if raw.dtype.kind == "u" and variable.dtype.kind == "i":
        ends = [_as_stored(e, raw.dtype) if isinstance(e, np.integer) else e for e in ends]
    for end, outward, beyond in zip(ends, (-1, 1), (np.less, np.greater), strict=True):
        if end is None:
            continue
        if raw.dtype.kind == "f":
            forms = [raw.dtype.type(form) for form in (end, str(end))]
            gaps |= beyond(raw, max(forms, key=lambda form: outward * form))
        elif values is not raw and not isinstance(end, int | np.integer):
            # Reals beside packed integers bound the unpacked values, which are rounded to a step.
            step = abs(float(numbers_in(variable.attrs.get("scale_factor", 1))[0]))
            gaps |= beyond(values, float(end) + outward * step / 2)
        else:
            gaps |= beyond(raw, end.item() if isinstance(end, np.generic) else end)
    return gaps

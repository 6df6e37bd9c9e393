"""The type that a remapped variable has, and what stands for a gap in it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from netCDF4 import default_fillvals

from isomass.files.netcdf.values import is_packed, marks_missing, numbers_in, values_of
from isomass.files.netcdf.view import Variable
from isomass.interop.jobs import ON_CELLS, Form, Kind, variant
from isomass.interop.sites import Site
from isomass.remapping import Remapper
from isomass.support.cached import cached_property


def unpacked_type(variable: Variable) -> np.dtype:
    """Return the type of a variable's values once they are unpacked. None is read."""
    return values_of(replace(variable, load=lambda index: np.zeros(0, variable.dtype))).dtype


@dataclass(eq=False)
class Forms:
    """Chooses each result's type before any value is read, as a lazy result and a file need.

    In memory a gap is NaN, for which integers that may have gaps become reals, as in xarray. In a
    `file` each variable keeps its fill value, or else takes `real_fill` or netCDF's default.
    """

    remapper: Remapper
    target: Site
    file: bool = False
    real_fill: float = np.nan

    def of(self, variable: Variable, kind: Kind) -> Form:
        """Return the form of a variable's result."""
        dtype = variable.dtype if variable.dtype == bool else unpacked_type(variable)
        fill = _own_fill(variable, dtype)
        if dtype.kind == "f" or kind != "majority":
            real = dtype if dtype.kind == "f" else np.dtype(float)
            fill = self.real_fill if fill is None or dtype.kind != "f" else fill
            return Form(real, real.type(fill if self.file else np.nan))
        if fill is not None:
            return Form(dtype, fill)
        limited = any(str(k).startswith("valid_") or marks_missing(str(k)) for k in variable.attrs)
        if not (limited or self._leaves_gaps):
            return Form(dtype, variable.unwritten and dtype.type(variable.unwritten), False)
        if not self.file:
            return Form(np.result_type(dtype, np.float32), np.nan)
        dtype = np.dtype(np.int16) if dtype.itemsize == 1 else dtype  # A byte may use every value.
        return Form(dtype, dtype.type(default_fillvals[dtype.str[1:]]))

    def marks(self, variable: Variable, form: Form) -> dict[str, Any]:
        """Return the attributes that declare the gaps of a result."""
        if not form.declared or (form.dtype.kind == "f" and not self.file):
            return {}
        if not self.file and not any(map(marks_missing, map(str, variable.attrs))):
            return {}
        return dict.fromkeys({"_FillValue"} | {"missing_value"} & variable.attrs.keys(), form.fill)

    @cached_property
    def _leaves_gaps(self) -> bool:
        backend = self.remapper._backend
        source = backend.source
        labels = np.ma.masked_array(np.zeros(len(source), bool))
        new = variant(self.remapper, ON_CELLS).majority(labels.reshape(source.topology.shape))
        return source.broken is not None or np.ma.is_masked(self.target.arrangement.scattered(new))


def _own_fill(variable: Variable, dtype: np.dtype) -> Any:
    """Return the fill value that a variable declares, if its unpacked values can keep it."""
    if dtype.kind == "b" or is_packed(variable.attrs):
        return None
    for key in ("_FillValue", "missing_value"):
        for number in numbers_in(variable.attrs.get(key, ())):
            with np.errstate(all="ignore"):
                stored = np.array(number).astype(variable.dtype)
            if dtype.kind == "f" or stored == number:
                return stored.astype(dtype)[()]
    return None

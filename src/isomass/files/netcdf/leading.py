"""What lies along the leading axes of fields: the time of their step, and their layers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from isomass.files.data import Fields, MeshData
from isomass.files.netcdf.describing import Description, Dims, Entry

_LIMITS = {"bounds", "climatology"}


@dataclass(frozen=True, eq=False)
class Leading:
    """The coordinates that `isomass remap` writes beside its fields.

    `dims` names the leading dimensions of each field. `variables` has the coordinates along those,
    and the step's time as a scalar, each with its bounds.
    """

    dims: Mapping[str, Dims] = field(default_factory=dict)
    variables: dict[str, Entry] = field(default_factory=dict)
    time: float | None = None
    time_unit: str = ""

    @classmethod
    def of(cls, data: MeshData) -> "Leading":
        """Return what the file of `data` had. Formats other than CF have only a time."""
        time = None if data.step is None else data.times[data.step]
        clock = {} if time is None else {"time": Entry((), np.array(time), {"long_name": "time"})}
        return replace(data._leading or cls({}, clock), time=time)

    def beside(self, description: Description, fields: Fields) -> "Leading":
        """Return the part that these fields use, without all that clashes with the mesh's names."""
        mesh = description.variables
        sizes = {d: n for v in mesh.values() for d, n in zip(v.dims, v.values.shape, strict=True)}
        taken = {*mesh, *sizes, *fields}
        dims = {n: own for n, own in self.dims.items() if n in fields and taken.isdisjoint(own)}
        used = {dim for own in dims.values() for dim in own}
        named = {str(v.attrs.get(k)) for v in self.variables.values() for k in _LIMITS}
        free = {name: each for name, each in self.variables.items() if name not in taken}
        kept = {n: v for n, v in free.items() if n not in named and used.issuperset(v.dims)}
        for name, each in list(kept.items()):
            for key in _LIMITS & each.attrs.keys():
                limits = free.get(str(each.attrs[key]))
                if limits and limits.dims and sizes.get(limits.dims[-1], 2) == 2:
                    kept[str(each.attrs[key])] = limits
                else:
                    about = {k: v for k, v in kept[name].attrs.items() if k != key}
                    kept[name] = each._replace(attrs=about)
        return replace(self, dims=dims, variables=kept)

    def coordinates_along(self, dims: Sequence[str]) -> list[str]:
        """Return the names that a field with these leading dimensions lists as coordinates."""
        return [n for n, v in self.variables.items() if n not in dims and set(v.dims) <= set(dims)]

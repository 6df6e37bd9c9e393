"""A remapper's matrix as a SCRIP file (Jones, 1999), which CDO and NCO both apply."""

import numpy as np
from numpy.typing import ArrayLike

from isomass.errors import InputError
from isomass.files.data import Layout, stored_order
from isomass.files.netcdf.describing import Entry
from isomass.files.netcdf.describing_sphere import centres_and_corners
from isomass.files.netcdf.writer import created
from isomass.files.output import PathLike, check_output, whole_file
from isomass.mesh import Mesh
from isomass.remapping import Remapper
from isomass.remapping.matrix import matrix_of, renumbered
from isomass.remapping.serial import SerialRemapper
from isomass.remapping.user_mesh import refuse_broken_values
from isomass.support.arrays import Flags, Floats, ratio
from isomass.support.checks import as_floats


def write_weights(
    remapper: Remapper,
    path: PathLike,
    valid: ArrayLike | None,
    layouts: tuple[Layout, Layout] | None = None,
) -> None:
    """Do the work of `Remapper.write_weights`. The cells are counted as `layouts` store them."""
    backend = remapper._backend
    if remapper._definition is None or not isinstance(backend, SerialRemapper):
        raise InputError("write_weights needs whole meshes, which no rank holds: leave out comm")
    source, target, options = remapper._definition
    backend.options.require_cells("a SCRIP file")
    if source.space != "sphere":
        raise InputError("a SCRIP file holds meshes on the sphere: for flat ones, use matrix()")
    if source._geometry.topology.rings or target._geometry.topology.rings or options.independent:
        raise InputError("a SCRIP file holds no zones, nor independent cells: use matrix()")
    path = check_output(path, (".nc",))
    ours, theirs, overlaps = backend.ours, backend.theirs, backend.plan.overlaps
    used = _mask(valid, source, backend)
    givers = ours.gather(np.where(used, np.arange(len(used)), np.nan))  # Which copy of each cell.
    plain = ~np.isnan(givers) if np.isnan(givers).any() else None
    columns = np.nan_to_num(givers).astype(np.int32)
    matrix = renumbered(matrix_of(overlaps, plain), ours._replace(order=columns), theirs)

    weights = overlaps.weights(plain)
    given = np.array(weights.whole)
    given[weights.partial] = weights.covered[:, 0]
    taken = ratio(weights.volumes, overlaps.target.volumes, 0.0)
    shares = np.zeros(len(used))
    np.add.at(shares, columns, ratio(given, overlaps.source.volumes, 0.0))
    coverage = theirs.arranged((), [taken], missing=0.0).ravel()

    layouts = layouts or (Layout.on_sphere(), Layout.on_sphere())
    variables, places = _grid("src", source, layouts[0], used, shares)
    others, rows = _grid("dst", target, layouts[1], theirs.positions() >= 0, coverage)
    matrix = matrix[rows][:, places]
    matrix.sort_indices()
    links = matrix.tocoo()
    variables |= others | {
        "src_address": Entry(("num_links",), links.col.astype(np.int32) + 1, {}),
        "dst_address": Entry(("num_links",), links.row.astype(np.int32) + 1, {}),
        "remap_matrix": Entry(("num_links", "num_wgts"), links.data[:, None], {}),
    }
    attributes = {
        "title": f"isomass: conservative weights of degree {options.degree}",
        "normalization": "fracarea",
        "map_method": "Conservative remapping",  # CDO knows the method by these very words.
        "conventions": "SCRIP",
        "source_grid": _kind(source),
        "dest_grid": _kind(target),
    }
    with whole_file(path) as draft, created(draft, variables, attributes):
        pass


def _mask(valid: ArrayLike | None, source: Mesh, backend: SerialRemapper) -> Flags:
    """Return which of the source's cells hold a value, as a flat array."""
    if valid is None:
        return backend.ours.positions() >= 0
    flags = as_floats(valid, "valid")
    if flags.shape != source.shape or not np.isin(flags, (0, 1)).all():
        raise InputError(
            f"valid must be true or false in each source cell, of shape {source.shape}"
        )
    if not flags.any():
        raise InputError("no source cell is valid, so there are no weights")
    refuse_broken_values(backend.source, np.where(flags.reshape(1, -1), 1, np.nan))
    return flags.ravel() == 1


def _grid(
    side: str, mesh: Mesh, layout: Layout, used: Flags, shares: Floats
) -> tuple[dict[str, Entry], np.ndarray]:
    """Return the variables of one grid, and the mesh's cells in the order of the file."""
    stored = np.arange(mesh.n_cells).reshape(mesh.shape).transpose(stored_order(mesh, layout))
    cells, size = stored.ravel(), (f"{side}_grid_size",)
    centres, corners = centres_and_corners(mesh, layout)
    variables = {
        "dims": Entry((f"{side}_grid_rank",), np.array(stored.shape[::-1], np.int32), {}),
        "imask": Entry(size, used[cells].astype(np.int32), {"units": "unitless"}),
        "area": Entry(size, mesh.volumes.ravel()[cells], {"units": "square radians"}),
        "frac": Entry(size, np.minimum(shares[cells], 1), {"units": "unitless"}),
    }
    for k, name in enumerate(("lon", "lat")):
        variables[f"center_{name}"] = Entry(size, centres[..., k].ravel(), {"units": "degrees"})
        variables[f"corner_{name}"] = Entry(
            (*size, f"{side}_grid_corners"),
            corners[..., k].reshape(len(cells), -1),
            {"units": "degrees"},
        )
    return {f"{side}_grid_{name}": entry for name, entry in variables.items()}, cells


def _kind(mesh: Mesh) -> str:
    return "unstructured" if len(mesh.shape) == 1 else "curvilinear"

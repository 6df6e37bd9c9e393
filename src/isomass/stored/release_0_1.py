"""Migrate the pickles of release 0.1, which held the private attributes of its classes.

The names in brackets are that release's, and never follow the code.
"""

import numpy as np

from isomass.stored.pickles import Record, plain
from isomass.stored.remappers import state_from_parts
from isomass.stored.state import State, header


def migrated(record: Record) -> State:
    """Return the state, in format 1, of a pickled `Mesh` or `Remapper`."""
    if record.name == "Mesh":
        return header("Mesh") | _mesh_arrays(record["_geometry"])
    stacks, density = record["_stacks"], plain(record["_density"])
    source, target, route = stacks["source"], stacks["target"], stacks["route"]
    options = plain(route["options"].state)
    del options["boundary"]  # That release dropped the function, and kept its samples.
    samples = None
    if "pipeline" in route.state and (boundary := route["pipeline"]["donors"]["boundary"]):
        samples = plain((boundary["centres"], boundary["_table"]))
    if isinstance(density, Record):  # It is the RemapResult of an earlier remap.
        density = plain(density["values"])
    shared = source["topology"] is target["topology"]
    meshes = _mesh_arrays(source), _mesh_arrays(target)
    return state_from_parts(*meshes, shared, options, density, samples)


def _mesh_arrays(geometry: Record) -> State:
    topology = geometry["topology"]
    if topology["structured"]:
        arrays = {"shape": np.array(plain(topology["shape"])), "periods": topology["periods"]}
    else:
        cells, faces = topology["cells"], topology["cells"]["faces"]
        arrays = {"offsets": cells["offsets"], "nodes": cells["nodes"]}
        if faces is not None:
            arrays.update(
                cell_faces=faces["first"], face_offsets=faces["offsets"], face_nodes=faces["nodes"]
            )
    if topology["reference"] is None:
        arrays["orientation"] = np.array(int(plain(topology["sign"])))
    else:
        arrays["reference"] = topology["reference"][0]
    if geometry["axes"] is not None:
        arrays.update(zip("xyz", geometry["axes"], strict=False))
    elif geometry["points"] is not arrays.get("reference"):
        arrays["points"] = geometry["points"]
    return plain(arrays)

"""Every value of a netCDF file means what the file says, and no variable vanishes."""

import netCDF4
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import isomass as im


def line(path, dtype, values, fill=None, **attributes):
    """Read back a field with these stored values."""
    with netCDF4.Dataset(path, "w") as file:
        file.createDimension("x", len(values))
        file.createVariable("x", "f8", "x")[:] = np.arange(len(values))
        variable = file.createVariable("f", dtype, "x", fill_value=fill)
        variable[:] = np.array(values, dtype)
        variable.setncatts(attributes)
    return np.ma.masked_invalid(im.read(path).fields["f"]).tolist()


@pytest.mark.filterwarnings("ignore:.*cannot be safely cast")
@pytest.mark.parametrize(
    ("dtype", "stored", "attributes", "expected"),
    [
        ("f4", [1, 1e20], {"missing_value": 1e20}, [1, None]),
        ("f8", [1, 1e20, np.float32(1e20)], {"missing_value": np.float32(1e20)}, [1, None, None]),
        ("f8", [-9.0000001, -9], {"missing_value": np.float32(-9)}, [-9.0000001, None]),
        ("f4", [1, -999.9], {"missing_value": "-999.9f"}, [1, None]),
        ("f4", [0, 1], {"missing_value": 1e-60}, [0, 1]),
        ("f4", [1, -8, -9], {"missing_value": [-8, -9], "fill": 1}, [None] * 3),
        ("f4", [1, -9], {"FillValue": -9}, [1, None]),
        ("f4", [1, 9.96921e36], {}, [1, None]),
        ("f4", [-1, 0, 0.1, 2], {"valid_range": [0, 0.1]}, [None, 0, np.float32(0.1), None]),
        ("i2", [1, -9], {"nodata": -9.0}, [1, None]),
        ("i2", [0, -9], {"missing_value": [-9.5, 1e20, np.nan]}, [0, -9]),
        ("i2", [1, 7], {"valid_max": 6.5}, [1, None]),
        ("i2", [1, -32767], {}, [1, None]),
        ("i2", [1, -32767], {"fill": False}, [1, -32767]),
        ("u1", [1, 255], {}, [1, 255]),
        ("i1", [-2, -1], {"_Unsigned": "true", "fill": -1}, [254, None]),
        ("i1", [-9, -2], {"_Unsigned": "true", "valid_range": np.int8([0, -6])}, [247, None]),
        ("i2", [2, -9], {"scale_factor": 0.5, "add_offset": 9, "missing_value": -9.0}, [10, None]),
        ("i2", [2, 90], {"scale_factor": 0.5, "valid_range": [0.0, 60.0]}, [1, 45]),
        ("i2", [2, 90], {"scale_factor": 0.5, "valid_range": np.int16([0, 60])}, [1, None]),
        ("i8", [2**62 + 1, 2**62], {"missing_value": float(2**62)}, [2**62 + 1, None]),
        ("u8", [2**64 - 1, 3], {"scale_factor": 1.0, "add_offset": 0.0}, [2**64 - 1, 3]),
    ],
)
def test_stored_values(dtype, stored, attributes, expected, tmp_path):
    assert line(tmp_path / "a.nc", dtype, stored, **attributes) == expected


def test_packing_must_be_a_number(tmp_path):
    with pytest.raises(im.InputError, match="scale_factor of 'f'"):
        line(tmp_path / "a.nc", "i2", [1, 2], scale_factor="none")


SIZES = {"time": 2, "z": 2, "y": 2, "x": 3, "xu": 4, "face": 1, "node": 3, "none": 0}
VARIABLES = st.tuples(
    st.sampled_from([(), ("y", "x"), ("face",), ("node",)]),
    st.lists(st.sampled_from(list(SIZES)), max_size=2),
    st.sampled_from(["f4", "i8", "u1", "S1", "text", "pair", "ragged"]),
    st.dictionaries(
        st.sampled_from(["coordinates", "bounds", "grid_mapping", "mesh", "location", "cf_role"]),
        st.sampled_from(["v0", "v1 v2", "mesh", "edge", "face"]),
        max_size=2,
    ),
)


@settings(max_examples=60)
@given(st.booleans(), st.lists(VARIABLES, min_size=1, max_size=9))
def test_each_variable_is_a_field_or_the_mesh_or_in_the_notes(tmp_path_factory, ugrid, variables):
    path = tmp_path_factory.getbasetemp() / "any.nc"
    with netCDF4.Dataset(path, "w") as file:
        for name, size in SIZES.items():
            file.createDimension(name, size)
        if ugrid:
            about = {"node_coordinates": "east north", "face_node_connectivity": "corners"}
            file.createVariable("mesh", "i4").setncatts(about | {"cf_role": "mesh_topology"})
            file.createVariable("corners", "i4", ("face", "node"))[:] = [[0, 1, 2]]
            file.createVariable("east", "f8", "node")[:] = [0, 1, 0]
            file.createVariable("north", "f8", "node")[:] = [0, 0, 1]
        for name in () if ugrid else "xy":
            file.createVariable(name, "f8", name)[:] = np.arange(SIZES[name])
        mesh = set(file.variables)
        file.createVariable("xu", "f8", "xu")[:] = np.arange(4)
        file.createGroup("more")
        types = {"text": str, "ragged": file.createVLType("i4", "ragged")}
        types["pair"] = file.createCompoundType(np.dtype("f8,f8"), "pair")
        for k, (last, first, kind, attributes) in enumerate(variables):
            file.createVariable(f"v{k}", types.get(kind, kind), (*first, *last)).setncatts(
                attributes
            )
        rest = {*file.variables, "more"} - mesh
    data = im.read(path)
    left_out = " ".join(note for note in data.notes if note.startswith("left out"))
    for name in rest:
        places = [name in data.fields, name in data.point_fields, repr(name) in left_out]
        mapping = any(name in each[3].get("grid_mapping", "") for each in variables)
        assert sum(places) == 1 or mapping, name

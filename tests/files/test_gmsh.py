import meshio
import numpy as np
import pytest
from files.specimens import VERSION_4

import isomass as im


@pytest.mark.parametrize("version", ["2.2", "4.1"])
@pytest.mark.parametrize("binary", [False, True])
def test_files_from_meshio(version, binary, tmp_path):
    points = np.array([[0.0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 2, 0]])
    mesh = meshio.Mesh(points, {"triangle": [[0, 1, 2], [0, 2, 3]]})
    if binary:  # meshio cannot write views as text with NumPy 2.
        mesh.cell_data["flow"] = [np.arange(6.0).reshape(2, 3)]
        mesh.point_data["y"] = points[:, 1].copy()
    meshio.gmsh.write(tmp_path / "a.msh", mesh, version, binary)
    data = im.read(tmp_path / "a.msh")
    assert list(data.mesh.volumes) == [0.5, 1]
    if binary:
        np.testing.assert_array_equal(data.fields["flow"].T, mesh.cell_data["flow"][0])
        np.testing.assert_array_equal(data.point_fields["y"], data.mesh.points[:, 1])
    whole = (tmp_path / "a.msh").read_bytes()
    for size in range(45, len(whole) - 2, 7):
        (tmp_path / "cut.msh").write_bytes(whole[:size])
        if not whole[:size].rstrip().endswith((b"$EndElements", b"$EndNodeData")):
            with pytest.raises(im.InputError, match="cut off"):
                im.read(tmp_path / "cut.msh")


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_version_4_by_the_specification(newline, tmp_path):
    (tmp_path / "a.msh").write_text(VERSION_4, newline=newline)
    data = im.read(tmp_path / "a.msh")
    assert list(data.mesh.volumes) == [1, 0.5]
    expected = {"gmsh:physical": [7, 0], "gmsh:geometrical": [1, 2], "heat flux": [np.nan, 4]}
    np.testing.assert_equal(data.fields, expected)
    assert im.read(tmp_path / "a.msh", time=0.0).fields["heat flux"][1] == 3


def test_element_in_two_groups_counts_once(tmp_path):
    (tmp_path / "a.msh").write_text(
        "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n4\n1 0 0 0\n2 1 0 0\n3 1 1 0\n4 0 1 0\n"
        "$EndNodes\n$Elements\n4\n1 15 2 0 1 1\n2 2 2 5 1 1 2 3\n3 2 2 6 1 1 2 3\n"
        "4 2 4 5 1 1 2 1 3 4\n$EndElements\n"
        '$ElementData\n1\n"f"\n0\n3\n0\n1\n2\n3 -1.5\n4 2.5\n$EndElementData\n'
    )
    expected = {"gmsh:physical": [5, 5], "gmsh:geometrical": [1, 1], "f": [-1.5, 2.5]}
    np.testing.assert_equal(im.read(tmp_path / "a.msh").fields, expected)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("4.1 0", "4 0", "version 4 is not read"),
        ("5 20 50", "5 20 51", "node 51"),
        ("2 2 2 1", "2 2 999 1", "type 999"),
        ("2 5 10 50", "2 6 10 50", r"damaged in \$Nodes"),
        ("5 20 50", "5 20.5 50", "20.5 stands where an index should"),
        ("3 3 1 9", "2 3 1 9", r"damaged in \$Elements"),
    ],
)
def test_bad_files(old, new, cause, tmp_path):
    (tmp_path / "a.msh").write_text(VERSION_4.replace(old, new))
    with pytest.raises(im.InputError, match=cause):
        im.read(tmp_path / "a.msh")


SQUARE = (
    "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n4\n1 0 0 0\n2 1 0 0\n3 1 1 0\n4 0 1 0\n"
    "$EndNodes\n$Elements\n2\n1 2 0 1 2 3\n2 2 0 1 3 4\n$EndElements\n"
)


def view(name, value, step=0, time=0, tags=(1, 2)):
    rows = "".join(f"{tag} {value}\n" for tag in tags)
    return (
        f'$ElementData\n1\n"{name}"\n1\n{time}\n3\n{step}\n1\n{len(tags)}\n{rows}$EndElementData\n'
    )


def read(tmp_path, text, **options):
    (tmp_path / "a.msh").write_text(text)
    return im.read(tmp_path / "a.msh", **options)


def test_an_appended_mesh_counts_once(tmp_path):
    data = read(tmp_path, SQUARE + view("a", 1) + SQUARE + view("b", 2))
    np.testing.assert_equal(data.fields, {"a": [1, 1], "b": [2, 2]})
    with pytest.raises(im.InputError, match="several different meshes"):
        read(tmp_path, SQUARE + SQUARE.replace("3 1 1 0", "3 2 2 0"))


def test_ghost_entities_are_left_out(tmp_path):
    ghosts = "$PartitionedEntities\n2\n1\n3 1\n0 0 0 0\n$EndPartitionedEntities\n$Nodes"
    text = VERSION_4.replace("$Nodes", ghosts).replace("2 2 2 1", "2 3 2 1")
    assert list(read(tmp_path, text).mesh.volumes) == [1]


def test_views_keep_their_own_times_and_names(tmp_path):
    text = SQUARE + "".join(view("a", k, k, k) for k in range(3))
    text += view("b", 10) + view("b", 30, 1, 2) + view("c", 4, tags=[1]) + view("c", 5, tags=[2, 7])
    data = read(tmp_path, text + view("c", 6))
    assert data.times == (0, 1, 2)
    np.testing.assert_equal(data.fields, {"a": [2, 2], "b": [30, 30], "c": [4, 5], "c_2": [6, 6]})
    data = read(tmp_path, text, time=1.0)
    assert "b" not in data.fields
    assert any("'b'" in note for note in data.notes)


@pytest.mark.parametrize(("kind", "nodes"), [(42, 28), (46, 66), (56, 30), (75, 286), (83, 58)])
def test_elements_of_high_order(tmp_path, kind, nodes):
    corners = ["0 0 0", "1 0 0", "0 1 0"] + ["0 0 3"] * (nodes - 3)
    rows = "".join(f"{k} {point}\n" for k, point in enumerate(corners, 1))
    text = f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n{nodes}\n{rows}$EndNodes\n$Elements\n1\n"
    text += f"1 {kind} 0 {' '.join(map(str, range(1, nodes + 1)))}\n$EndElements\n"
    np.testing.assert_allclose(read(tmp_path, text).mesh.volumes, [0.5], rtol=1e-12)


def test_parametric_nodes_of_version_2(tmp_path):
    nodes = "4\n1 0 0 0 0 1\n2 1 0 0 1 1 0.5\n3 1 1 0 2 1 0.1 0.2\n4 0 3 0 3 1\n"
    start, end = SQUARE.index("$Nodes"), SQUARE.index("$Elements")
    text = f"{SQUARE[:start]}$ParametricNodes\n{nodes}$EndParametricNodes\n{SQUARE[end:]}"
    assert list(read(tmp_path, text).mesh.volumes) == [0.5, 1.5]


def test_one_partition_of_several_is_noted(tmp_path):
    entities = "$PartitionedEntities\n3\n0\n0 0 1 0\n2 2 1 1 3 0 0 0 1 1 0 0 0\n"
    text = VERSION_4.replace("$Nodes", f"{entities}$EndPartitionedEntities\n$Nodes")
    assert "this is a part of a mesh: it has 1 of 3 partitions" in read(tmp_path, text).notes


def test_a_binary_count_that_is_too_small(tmp_path):
    mesh = meshio.Mesh(np.eye(3), {"triangle": [[0, 1, 2]]}, point_data={"f": np.ones(3)})
    meshio.gmsh.write(path := tmp_path / "a.msh", mesh, "2.2", True)
    path.write_bytes(path.read_bytes().replace(b"\n0\n1\n3\n", b"\n0\n1\n2\n"))
    with pytest.raises(im.InputError, match=r"damaged in \$NodeData"):
        im.read(path)

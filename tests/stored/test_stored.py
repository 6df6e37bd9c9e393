"""Saving, loading and pickling."""

import copy
import pickle
import pickletools
import zipfile
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from released import cases

import isomass as im
from isomass.stored.archive import read_archive

FORMAT_1 = Path(__file__).with_name("format-1.remap")


@pytest.fixture
def path(tmp_path):
    """A saved remapper."""
    cases.build("array bounds")[0].save(tmp_path / "saved")
    return tmp_path / "saved"


def rewrite(path, changes):
    """Change some arrays of a saved file, and drop those that are None."""
    with np.load(path) as saved:
        arrays = {**saved, **changes}
    with path.open("wb") as file:
        np.savez(file, **{name: array for name, array in arrays.items() if array is not None})


@pytest.mark.parametrize("name", cases.CASES)
def test_a_remapper_comes_back_with_the_same_bits(name, tmp_path):
    remapper, values = cases.build(name)
    remapper.save(tmp_path / "first")
    im.load(tmp_path / "first").save(str(tmp_path / "second"))
    (tmp_path / "pickle").write_bytes(pickle.dumps(remapper))
    copies = [im.load(tmp_path / "second"), im.load(tmp_path / "pickle"), copy.deepcopy(remapper)]
    for each in [*copies, pickle.loads(pickle.dumps(remapper, 5))]:
        assert repr(each) == repr(remapper)
        assert_array_equal(each(values), remapper(values))
        assert_array_equal(each(values).upper, remapper(values).upper)


def test_a_file_of_format_1_keeps_its_meaning():
    fresh, values = cases.build("stacked boundary")
    assert_array_equal(im.load(FORMAT_1)(values), fresh(values))


def test_the_file_has_its_exact_name_and_only_plain_arrays(path):
    assert [each.name for each in path.parent.iterdir()] == ["saved"]
    with np.load(path, allow_pickle=False) as saved:
        assert (saved["isomass_format"], saved["kind"]) == (1, "Remapper")
        assert all(saved[name].dtype.kind in "biufU" for name in saved)


def test_a_failed_save_leaves_the_old_file(path, monkeypatch):
    before, remapper = path.read_bytes(), cases.build("grids")[0]

    def full(*args, **keywords):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(np.lib.format, "write_array", full)
    with pytest.raises(im.InputError, match="No space left"):
        remapper.save(path)
    assert path.read_bytes() == before and list(path.parent.iterdir()) == [path]


def test_the_boundary_is_stored_as_it_was_sampled_and_in_any_order(tmp_path):
    (source, target), slope = cases.unrelated(), 9
    remapper = im.Remapper(source, target, boundary=lambda x, y: slope * x - y)
    values, slope = source.average(cases.wavy), 0
    remapper.save(path := tmp_path / "saved")
    with np.load(path) as saved:
        centres, samples = saved["boundary/centres"], saved["boundary/samples"]
    assert_array_equal(samples[0], 9 * centres[:, 0] - centres[:, 1])
    rewrite(path, {"boundary/centres": centres[::-1], "boundary/samples": samples[:, ::-1]})
    assert_array_equal(im.load(path)(values), remapper(values))


def test_a_missing_option_takes_its_default(path):
    rewrite(path, {"options/method": None})
    assert "method='mvmt-local'" in repr(im.load(path))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"isomass_format": 2, "kind": None}, "format 2, from a newer isomass"),
        ({"isomass_format": None}, "another kind of file"),
        ({"kind": "Teapot"}, "another kind of file"),
        ({"options/novel": True}, "no option 'novel'"),
        ({"source/nodes": None}, "damaged"),
        ({"source/nodes": np.full(96, 99)}, "out of range"),
        ({"source/offsets": np.arange(33) * 4}, "damaged"),
        ({"density": np.array([None])}, "damaged"),
    ],
)
def test_wrong_contents_are_refused(path, changes, message):
    rewrite(path, changes)
    with pytest.raises(im.InputError, match=f"cannot load .*saved: .*{message}"):
        im.load(path)


def test_a_file_cut_anywhere_is_refused(path):
    whole = path.read_bytes()
    for size in [*range(60), *range(60, len(whole), 53), *range(len(whole) - 30, len(whole))]:
        path.write_bytes(whole[:size])
        with pytest.raises(im.InputError, match="cut off"):
            im.load(path)


def test_a_changed_byte_is_refused_or_harmless(path):
    whole = path.read_bytes()
    with path.open("rb") as file:
        expected = read_archive(file)
    for place in range(48, len(whole) - 22, 7):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 0x55]) + whole[place + 1 :])
        try:
            with path.open("rb") as file:
                np.testing.assert_equal(read_archive(file), expected)
        except im.InputError as error:
            assert "damaged" in str(error)


def test_other_files_are_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "zip", "w") as archive:
        archive.writestr("notes.txt", "notes")
    (tmp_path / "text").write_text("cells and points")
    (tmp_path / "list").write_bytes(pickle.dumps([1, np.ones(2)]))
    (tmp_path / "class").write_bytes(pickle.dumps(Path("elsewhere")))
    for name in ("zip", "text", "list", "class"):
        with pytest.raises(im.InputError, match="another kind of file"):
            im.load(tmp_path / name)
    with pytest.raises(im.InputError, match="No such file"):
        im.load(tmp_path / "missing")
    with pytest.raises(im.InputError, match="name of a file"):
        im.load(0)


def test_pickles_name_only_public_paths():
    things = cases.build("fused")[0], *cases.swayed(cases.polyhedra())
    operations = pickletools.genops(pickle.dumps(things, 2))
    names = {name for code, name, _ in operations if code.name == "GLOBAL" and "isomass" in name}
    assert names == {"isomass Mesh", "isomass Remapper"}


def test_a_pickle_of_a_newer_format_is_refused():
    mesh = im.Mesh.grid(3)
    with pytest.raises(im.InputError, match="newer isomass"):
        mesh.__setstate__({**mesh.__getstate__(), "isomass_format": np.array(2)})


@pytest.mark.parametrize("name", ["flat cells", "falling", "periodic", "moved polyhedra"])
@pytest.mark.parametrize("step", [1, -1])
def test_meshes_pickled_together_still_sweep(name, step):
    meshes = cases.CASES[name][0]()[::step]
    values = meshes[0].average(cases.wavy)
    expected = im.remap(*meshes, values, geometry="swept")
    for copies in (pickle.loads(pickle.dumps(meshes)), copy.deepcopy(meshes)):
        assert repr(copies) == repr(meshes)
        assert_array_equal(im.remap(*copies, values, geometry="swept"), expected)


def test_meshes_with_the_same_cells_keep_their_own_points():
    cells = [[0, 1, 2]]
    meshes = [im.Mesh(size * np.eye(3, 2), cells) for size in (1, 2)]
    meshes += [im.Mesh.grid(2, (0, end)) for end in (1, 3)] + [im.Mesh(np.empty((0, 2)), [])]
    assert [mesh.volumes.sum() for mesh in copy.deepcopy(meshes)] == [0.5, 2, 1, 3, 0]


def test_a_moved_mesh_remembers_how_its_cells_turned():
    mesh = cases.triangles(2)
    mirrored = pickle.loads(pickle.dumps(mesh.moved(mesh.points * [-1, 1])))
    with pytest.raises(im.InputError, match="inverted"):
        _ = mirrored.volumes


def test_a_pickle_keeps_attributes_that_the_user_set():
    for thing in (im.Mesh.grid(3), cases.build("line")[0]):
        thing.label = "ocean"
        assert pickle.loads(pickle.dumps(thing)).label == "ocean"

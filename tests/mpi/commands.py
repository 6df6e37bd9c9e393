"""`isomass remap` on files in pieces, run inside the ranks of a job."""

import io
import json
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from unittest.mock import patch

import numpy as np
from mpi.answers import part, problem

import isomass as im
from isomass.cli.main import run
from isomass.files.data import Layout
from isomass.files.vtk.writer import VtuWriter, write_pvtu
from isomass.mesh import cells_of

TILTED = Layout(np.array([0, 0, 2.0]), np.array([[0.8, 0, 0.6], [0, 1, 0]]))
EMPTY = """<VTKFile type="UnstructuredGrid"><UnstructuredGrid>
<Piece NumberOfPoints="0" NumberOfCells="0"/></UnstructuredGrid></VTKFile>"""
PIECES = ["source.pvtu", "target.pvtu", "--density", "rho", "--coverage"]
GRID = ["series.pvd", "--grid", "7x5", "--field", "u", "--extensive"]


def save(name, mesh, fields, shares):
    """Pieces in a tilted plane, cut at these `shares` of the cells. The last lacks "soil"."""
    runs = np.split(np.arange(mesh.n_cells), [int(share * mesh.n_cells) for share in shares])
    for k, cells in enumerate(runs):
        own = {n: v[..., cells] for n, v in fields.items() if n != "soil" or k < len(shares)}
        path, piece = Path(f"{name}{k}.vtu"), part(mesh, cells)
        path.write_text(EMPTY)
        if len(cells):
            VtuWriter(TILTED.in_space(piece.points), cells_of(piece), 2).write(
                path, own, {}, {"u": "kg"}
            )
    write_pvtu(Path(f"{name}.pvtu"), [f"{name}{k}.vtu" for k in range(len(runs))], fields, {})


def remap(*arguments):
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
        status = run(["remap", *arguments])
    return status, out.getvalue(), err.getvalue()


def prepare(comm):
    """The files, and what the serial command makes of them."""
    source, target, values, density = problem("bodies")
    numbers = np.arange(source.n_cells)
    fields = {"u": values, "rho": density, "id": 2**60 + numbers, "soil": numbers // 90}
    save("source", source, fields, [0, 0, 0.3, 0.35, 0.8])
    save("target", target.moved(target.points * 0.97 + [0.0513, 0.0071]), {}, [0.6])
    series = '<VTKFile type="Collection"><DataSet timestep="1" file="source.pvtu"/></VTKFile>'
    Path("series.pvd").write_text(series)
    Path("broken.pvtu").write_text(Path("source.pvtu").read_text().replace("source5", "lost"))
    for name, arguments in (("pieces", PIECES), ("grid", GRID)):
        status, out, err = remap(*arguments, "-o", f"{name}.vtu", "--json")
        assert status == 0, err
        Path(f"{name}.txt").write_text(out)


def as_serial(comm, name, arguments):
    output = f"{name} {comm.size}.pvtu"
    status, out, err = remap(*arguments, "-o", output, "--json")
    assert status == 0, err
    if comm.rank:
        assert out == err == ""
        return
    ours, theirs = im.read(output), im.read(f"{name}.vtu")
    np.testing.assert_allclose(ours.mesh.centroids, theirs.mesh.centroids, rtol=0, atol=1e-13)
    assert (list(ours.fields), ours.units) == (list(theirs.fields), theirs.units)
    for key, values in theirs.fields.items():
        np.testing.assert_allclose(ours.fields[key], values, rtol=0, atol=1e-12, err_msg=key)
    report, serial = json.loads(out), json.loads(Path(f"{name}.txt").read_text())
    assert (report["source"], report["target"]) == (serial["source"], serial["target"])
    for field, account in serial["fields"].items():
        assert report["fields"][field].pop("unit") == account.pop("unit")
        for key, figure in account.items():
            np.testing.assert_allclose(report["fields"][field][key], figure, rtol=1e-13, atol=1e-13)


def pieces(comm):
    as_serial(comm, "pieces", PIECES)


def grid(comm):
    as_serial(comm, "grid", GRID)


def refused(comm, outcome, text):
    status, out, err = outcome
    assert (status, out) == (2, "")
    assert err == "" if comm.rank else text in err.splitlines()[-1], err


def refusals(comm):
    both, output = PIECES[:2], ["-o", "no.pvtu"]
    wrong = {
        "source2.vtu: it is not in pieces": ["source2.vtu", "target.pvtu", *output],
        "on rank 1: in lost.vtu: there is no such file": ["broken.pvtu", "target.pvtu", *output],
        "the source has no cell fields": [*both[::-1], *output],
        "must end in .pvtu": [*both, "-o", "no.vtu"],
        "is also an input": [*both, "-o", "target.pvtu"],
        "--plot needs whole meshes": [*both, *output, "--plot", "no.png"],
        "'fvft' does not run under MPI": [*both, *output, "--method", "fvft"],
        "No such option": [*both, *output, "--nonsense"],
        "add --no-mpi": [*both, "-o", f"no{comm.rank}.pvtu"],
    }
    for text, outcome in {text: remap(*words) for text, words in wrong.items()}.items():
        refused(comm, outcome, text)
    assert not list(Path().glob("no*"))


def whole_or_nothing(comm):
    write = VtuWriter.write

    def full_disk(*arguments):
        if comm.rank == 2:
            raise OSError(28, "No space left on device")
        write(*arguments)

    with patch.object(VtuWriter, "write", full_disk):
        outcome = remap(*GRID, "-o", "full.pvtu")
    comm.Barrier()
    refused(comm, outcome, "No space left on device")
    assert not [*Path().glob("full*"), *Path().glob(".isomass*")]

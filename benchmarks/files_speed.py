"""Reading takes time and memory in proportion to the file, and a damaged file is refused at once.

Each kind of file is read at one size and at ten times that size. The ratios are per byte.
"""

import resource
import tempfile
import time
import tracemalloc
import zlib
from functools import partial
from pathlib import Path

from measure import Row  # isort: skip

import meshio
import numpy as np
import pyvista as pv

import isomass as im
from isomass.files.tables import read_table

MSH = (
    "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n3\n1 0 0 0\n2 1 0 0\n3 0 1 0\n$EndNodes\n"
    "$Elements\n1\n1 2 0 1 2 3\n$EndElements\n"
)


def quads(scale):
    grid = pv.ImageData(dimensions=(201, 200 * scale + 1, 1)).cast_to_structured_grid()
    grid = grid.cast_to_unstructured_grid()
    grid.cell_data["f"] = np.random.default_rng(0).random(grid.n_cells)
    return grid


def vtk(path, scale, binary=True):
    quads(scale).save(path, **({} if binary else {"binary": False}))


def gmsh(path, scale, version, binary):
    grid = quads(scale)
    tags = {f"gmsh:{kind}": [np.ones(grid.n_cells, int)] for kind in ("physical", "geometrical")}
    mesh = meshio.Mesh(grid.points, {"quad": grid.cells_dict[9]}, cell_data=tags)
    meshio.gmsh.write(path, mesh, version, binary)


def xml(kind, body, tail=""):
    head = f'<VTKFile type="{kind}" compressor="vtkZLibDataCompressor">'
    return f"{head}<{kind}>{body}</{kind}>{tail}</VTKFile>"


def piece(first, last, arrays):
    return f'<Piece Extent="{first} {last} 0 1 0 0"><CellData>{arrays}</CellData></Piece>'


ARRAY = '<DataArray type="Float64" Name="f">1</DataArray>'
VIEW = '$ElementData\n1\n"f"\n0\n3\n0\n1\n1\n1 1\n$EndElementData\n'
FILES = {
    "VTK XML, compressed": ("a.vtu", vtk),
    "VTK XML, text": ("a.vtu", partial(vtk, binary=False)),
    "VTK legacy, binary": ("a.vtk", vtk),
    "VTK legacy, text": ("a.vtk", partial(vtk, binary=False)),
    "VTKHDF": ("a.vtkhdf", vtk),
    "Gmsh 2.2, text": ("a.msh", partial(gmsh, version="2.2", binary=False)),
    "Gmsh 4.1, binary": ("a.msh", partial(gmsh, version="4.1", binary=True)),
    "CSV": ("a.csv", lambda path, n: np.savetxt(path, np.full((200 * n, 100), 0.5), "%g", ",")),
}
TEXTS = {  # Shapes that tempt a reader into quadratic work.
    "many pieces": lambda n: xml("ImageData", "".join(piece(k, k + 1, ARRAY) for k in range(n))),
    "many arrays of one name": lambda n: xml("ImageData", piece(0, 1, ARRAY * n)),
    "many views of one name": lambda n: MSH + VIEW * n,
    "a mesh appended many times": lambda n: MSH * n,
}
FILES |= {
    name: ("a", lambda path, n, text=text: path.write_text(text(300 * n)))
    for name, text in TEXTS.items()
}


def damaged():
    block = zlib.compress(bytes(10**8))
    sizes = np.array([1, 8, 8, len(block)], "<u4").tobytes()
    stored = '<DataArray type="Float64" Name="f" format="appended" offset="0"/>'
    tail = f'<AppendedData encoding="raw">_{(sizes + block).decode("latin-1")}</AppendedData>'
    yield xml("ImageData", piece(0, 1, stored), tail)
    yield xml("ImageData", piece(0, 10**7, ARRAY))
    yield xml("ImageData", piece(0, 2 * 10**7, ""))
    yield xml("vtkMultiBlockDataSet", "<Block>" * 10**5 + "</Block>" * 10**5)
    yield xml("PUnstructuredGrid", '<Piece Source="a"/>' * 10**6)
    yield "# vtk DataFile Version 3.0\n\nBINARY\nDATASET POLYDATA\nPOINTS 2000000000 double\n"
    yield MSH.replace("$Nodes\n3", "$Nodes\n2000000000")


def cpu_time(job):
    start = time.process_time()
    job()
    return time.process_time() - start


def cost_per_byte(path):
    read = read_table if path.suffix == ".csv" else im.read
    seconds = min(cpu_time(partial(read, path)) for _ in range(2))
    tracemalloc.start()  # NumPy reports its arrays to it.
    read(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([seconds, peak]) / path.stat().st_size


def refuse(path):
    try:
        im.read(path)
    except im.InputError:
        return
    raise AssertionError("a damaged file was read")


def rows():
    with tempfile.TemporaryDirectory() as folder:
        for what, (name, make) in FILES.items():
            path, costs = Path(folder, name), []
            for scale in (1, 10):
                make(path, scale)
                costs.append(cost_per_byte(path))
            (slower, larger), size = costs[1] / costs[0], path.stat().st_size
            detail = (
                f"{size / 1e6:.1f} MB in {costs[1][0] * size:.2f} s; memory per byte {larger:.2f}x"
            )
            yield Row(f"Reading {what}: time per byte at ten times the size", slower, detail)
        limits, times = resource.getrlimit(resource.RLIMIT_AS), []
        resource.setrlimit(resource.RLIMIT_AS, (4_096_000_000, limits[1]))
        for text in damaged():
            path.write_bytes(text.encode("latin-1"))
            times.append(cpu_time(partial(refuse, path)))
        resource.setrlimit(resource.RLIMIT_AS, limits)
        detail = f"the slowest of {len(times)}, under ulimit -v 4000000"
        yield Row("Seconds to refuse a damaged file", max(times), detail)


if __name__ == "__main__":
    for row in rows():
        print(row, flush=True)

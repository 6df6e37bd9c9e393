"""Means over zones against exactextract, and how building a zone scales with its corners."""

from measure import Row, best_time  # isort: skip

import numpy as np
import shapely
from exactextract import exact_extract
from exactextract.raster import NumPyRasterSource

import isomass as im


def coast(n):
    """The corners of an outline that is rough at every scale."""
    t, k = np.linspace(0, 2 * np.pi, n, endpoint=False), np.arange(2, n // 4)
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random(len(k)))
    r = 1 + n / 8 * np.fft.irfft(np.r_[0, 0, phases / k**1.5], n)
    return np.column_stack([r * np.cos(t), r * np.sin(t)])


def spikes(n):
    """The corners of a star, of whose sides any line meets a fixed share."""
    t, r = np.linspace(0, 2 * np.pi, n, endpoint=False), np.random.default_rng(0).uniform(0.5, 1, n)
    return np.column_stack([r * np.cos(t), r * np.sin(t)])


def districts(count):
    """Zones that fill the raster, with about 200 corners each."""
    whole = shapely.box(-2, -2, 2, 2)
    seeds = shapely.multipoints(np.random.default_rng(0).uniform(-2, 2, (count, 2)))
    cells = shapely.intersection(shapely.voronoi_polygons(seeds, extend_to=whole).geoms, whole)
    return list(shapely.segmentize(cells, 0.08 / np.sqrt(count)))


def against_exactextract(what, shapes, size):
    """Both start from an array and the polygons, so our time includes building both meshes."""
    values = np.random.default_rng(0).random((size, size))
    raster = NumPyRasterSource(np.ascontiguousarray(values.T[::-1]), -2, -2, 2, 2)
    features = [{"type": "Feature", "geometry": shape.__geo_interface__} for shape in shapes]

    def ours(degree=0):
        grid, zones = im.Mesh.grid(values.shape, [(-2, 2)] * 2), im.Mesh.from_polygons(shapes)
        return im.remap(grid, zones, values, degree=degree, independent=True).values

    def theirs():
        return [each["properties"]["mean"] for each in exact_extract(raster, features, "mean")]

    peer, first, second = (best_time(job, 5) for job in (theirs, ours, lambda: ours(1)))
    detail = f"{first:.3g} s against {peer:.3g} s; degree 1 takes {second:.3g} s"
    what = f"{size:,} x {size:,} raster to {what}"
    yield Row(f"{what}: time / exactextract", first / peer, detail)
    yield Row(f"{what}: greatest difference", np.abs(ours() - theirs()).max())


def rows():
    one = [shapely.Polygon(coast(8000))]
    yield from against_exactextract("a polygon of 8,000 corners", one, 400)
    yield from against_exactextract("1,000 districts", districts(1000), 2000)
    for outline in (coast, spikes):
        small, large = (
            best_time(lambda points=points: im.Mesh(points, np.arange(len(points))[None]))
            for points in (outline(10_000), outline(100_000))
        )
        what = f"building a polygon ({outline.__name__}): 100,000 corners / 10,000"
        yield Row(what, large / small, f"{large:.3g} s")


if __name__ == "__main__":
    print(*rows(), sep="\n")

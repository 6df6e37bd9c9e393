"""Pieces of polygons and a graticule, with no search and no piece ever built as a polygon.

A polygon is cut to each column that it meets. The outline of that strip is then walked once, and
each arc is added to the moments of the row that it lies in. Where the walk crosses a parallel that
it has crossed before, the arc of the parallel back to the first crossing closes both rows. So a
polygon that is not convex, or that a parallel cuts twice, is no special case; nor are the poles and
the date line.
"""

import math
from typing import NamedTuple

import numpy as np

from isomass.mesh.cells import Corners
from isomass.mesh.sphere.charts import (
    Chart,
    Moments,
    along_great_arc,
    along_parallel,
    chart_of,
    in_chart,
    rule_for,
)
from isomass.mesh.sphere.degrees import cos_sin
from isomass.mesh.sphere.polygons import ROUND_OFF
from isomass.overlap.sphere.clip import keep_inside
from isomass.overlap.sphere.graticule import Graticule
from isomass.support.arrays import INDEX, Flags, Floats, Indices
from isomass.support.jit import inline, int64, kernel_noalloc, uint32
from isomass.support.vectors import Point, along, cross, dot, minus, point, put, size, unit


class Slices(NamedTuple):
    """For each piece its polygon, its cell of the graticule, and its moments."""

    polygons: Indices
    cells: Indices
    moments: Floats


class _Grid(NamedTuple):
    meridians: Floats  # rows (cos, sin)
    parallels: Floats  # rows (cos, sin, tan)
    cells: Indices
    used: Flags  # whether a column has any cell
    bases: Floats  # of the cells if they are the donors; else empty
    rule: Floats


class _Polygons(NamedTuple):
    corners: Corners
    signs: np.ndarray
    bases: Floats
    lon: Floats  # of each point, in the graticule's lap; NaN at a pole
    columns: Indices  # of each point


class _Work(NamedTuple):
    ring: Floats
    sums: Floats  # for each row six moments, and the length of its outline
    crossings: Floats  # the first of each parallel; NaN if there is none yet


class Slicer:
    """Slices polygons, whose points and `bases` are given in the axes of the graticule.

    Moments are in the charts of the graticule's cells if `grid_bases` are given.
    """

    def __init__(
        self,
        corners: Corners,
        signs: np.ndarray,
        bases: Floats,
        graticule: Graticule,
        grid_bases: Floats | None,
    ) -> None:
        (lon, lat, cells), (x, y, _) = graticule, corners.points.T
        own = np.degrees(np.arctan2(y, x))
        own[own < lon[0]] += 360
        columns = np.clip(np.searchsorted(lon, own) - 1, 0, len(cells) - 1).astype(INDEX)
        own[np.abs(x) + np.abs(y) < 1e-9] = np.nan
        self.polygons = _Polygons(corners, signs, bases, own, columns)
        (cos, sin), used = cos_sin(lat), cells.max(axis=1) >= 0
        self.grid = _Grid(
            np.column_stack(cos_sin(np.append(lon[:-1], lon[0]))),
            np.column_stack([cos, sin, sin / np.maximum(cos, 1e-300)]),
            cells,
            used,
            np.empty((0, 2, 3)) if grid_bases is None else grid_bases,
            rule_for(np.diff(lon)[used].max()),
        )
        self.most_corners = int(np.diff(corners.offsets).max())

    def slice(self, start: int, stop: int, width: int) -> Slices:
        """Return the pieces of these polygons, in their order."""
        rows, room, parts = self.grid.cells.shape[1], 6 * (stop - start) + 64, []
        ring = np.empty((2 * (3 * self.most_corners + 8), 4))
        work = _Work(ring, np.zeros((rows, 7)), np.full((rows + 1, 3), np.nan))
        while start < stop:
            out = Slices(np.empty(room, INDEX), np.empty(room, INDEX), np.empty((room, width)))
            start, count = _slice(start, stop, self.polygons, self.grid, work, out)
            parts.append([array[:count] for array in out])
            room *= 2
        return Slices(*map(np.concatenate, zip(*parts, strict=True)))


@inline
def _columns(polygons: _Polygons, cell: int, count: int) -> tuple[int, int]:
    """Return the first and last column of a polygon, counted on through laps. At a pole, all."""
    _, offsets, nodes = polygons.corners
    before = polygons.lon[uint32(nodes[offsets[cell + 1] - 1])]
    first, last, laps = 2**40, -(2**40), 0
    for k in range(uint32(offsets[cell]), uint32(offsets[cell + 1])):
        lon = polygons.lon[uint32(nodes[k])]
        if not abs(abs(lon - before) - 180) > 1:
            return 0, count - 1
        laps += int64(lon - before < -180) - int64(lon - before > 180)
        column = polygons.columns[uint32(nodes[k])] + laps * count
        first, last, before = min(first, column), max(last, column), lon
    return (0, count - 1) if laps or last - first >= count else (first, last)


@inline
def _east_of(ring: Floats, begin: int, count: int, cos: float, sin: float) -> tuple[int, int]:
    """Keep the half of a polygon that is east of a meridian."""
    for k in range(uint32(begin), uint32(begin + count)):
        height = cos * ring[k, 1] - sin * ring[k, 0]
        clear = abs(height) > 0.5 * ROUND_OFF * (abs(ring[k, 0]) + abs(ring[k, 1]))
        ring[k, 3] = height if clear else 0.0
    return keep_inside(ring, begin, count)


@inline
def _row(parallels: Floats, x: Point, row: int) -> int:
    """Return the row of a point, searching from `row`. One on a parallel is north of it."""
    radius = math.sqrt(x[0] * x[0] + x[1] * x[1])
    while row < len(parallels) - 2 and x[2] >= parallels[uint32(row + 1), 2] * radius:
        row += 1
    while row > 0 and x[2] < parallels[uint32(row), 2] * radius:
        row -= 1
    return row


@inline
def _crossing(a: Point, step: Point, normal: Point, cos: float, sin: float, way: int) -> float:
    """Return the t at which the ray through `a + t step` passes a parallel, northwards if `way`
    is 1. It solves a quadratic, in the form that does not cancel."""
    c2, s2 = cos * cos, sin * sin
    square = c2 * step[2] * step[2] - s2 * (step[0] * step[0] + step[1] * step[1])
    mixed = c2 * a[2] * step[2] - s2 * (a[0] * step[0] + a[1] * step[1])
    reach = c2 * (normal[0] * normal[0] + normal[1] * normal[1]) - s2 * normal[2] * normal[2]
    root = way * sin * math.sqrt(max(reach, 0.0))
    # The second form is 0 / 0 on an arc that just touches the parallel, so only steep ones use it.
    if abs(square) >= 0.25 * c2 * step[2] * step[2] or mixed * root < 0:
        return (root - mixed) / square
    return (s2 * (a[0] * a[0] + a[1] * a[1]) - c2 * a[2] * a[2]) / (mixed + root)


@inline
def _chart(grid: _Grid, column: int, row: int, own: Chart) -> Chart:
    """Return the donor's chart. Where the grid has none, the polygon's gives the area."""
    cell = grid.cells[uint32(column), uint32(row)] if len(grid.bases) else -1
    if cell < 0:
        return own
    chart = chart_of(grid.bases, uint32(cell))
    return chart if dot(chart[2], chart[2]) > 0 else own


@inline
def _add(sums: Floats, row: int, moments: Moments, sign: float, length: float) -> None:
    at = uint32(row)
    sums[at, 0] += sign * moments[0]
    sums[at, 1] += sign * moments[1]
    sums[at, 2] += sign * moments[2]
    sums[at, 3] += sign * moments[3]
    sums[at, 4] += sign * moments[4]
    sums[at, 5] += sign * moments[5]
    sums[at, 6] += length


@kernel_noalloc
def _walk(
    begin: int, count: int, column: int, row: int, own: Chart, width: int, grid: _Grid, work: _Work
) -> tuple[int, int]:
    """Add the strip in `work.ring` to the sums of its rows, and return the first and the last."""
    (ring, sums, crossings), parallels = work, grid.parallels
    a = unit(point(ring, uint32(begin + count - 1)))
    lowest = highest = home = row = _row(parallels, a, row)
    chart = _chart(grid, column, row, own)
    here = in_chart(chart, a)
    for k in range(uint32(begin), uint32(begin + count)):
        b = unit(point(ring, k))
        step = minus(b, a)
        normal = cross(a, step)
        climb, at_end = normal[0] * a[1] - normal[1] * a[0], normal[0] * b[1] - normal[1] * b[0]
        t = 0.0
        # An arc is split at its top or bottom, so that each part meets a parallel once.
        for part in range(int64(climb * at_end >= 0), 2):
            end = 1.0 if part else climb / (climb - at_end)
            if part and k == begin + count - 1:
                goal = home  # Judged again, the first corner might fall in another row.
            else:
                goal = _row(parallels, b if part else along(a, step, end), row)
            while row != goal:
                way, edge = (1, uint32(row + 1)) if goal > row else (-1, uint32(row))
                met = _crossing(a, step, normal, parallels[edge, 0], parallels[edge, 1], way)
                t = min(met, end) if met > t else t
                x = unit(along(a, step, t))
                there, beyond = in_chart(chart, x), _chart(grid, column, row + way, own)
                _add(sums, row, along_great_arc(here, there, width), 1.0, size(minus(there, here)))
                if crossings[edge, 0] == crossings[edge, 0]:
                    back = along_parallel(chart, x, point(crossings, edge), grid.rule)
                    _add(sums, row, back, 1.0, 0.0)
                    if len(grid.bases):
                        back = along_parallel(beyond, x, point(crossings, edge), grid.rule)
                    _add(sums, row + way, back, -1.0, 0.0)
                else:
                    put(crossings, edge, x)
                row, chart, here = row + way, beyond, in_chart(beyond, x)
                lowest, highest = min(lowest, row), max(highest, row)
            t = end
        there = in_chart(chart, b)
        _add(sums, row, along_great_arc(here, there, width), 1.0, size(minus(there, here)))
        a, here = b, there
    return lowest, highest


@kernel_noalloc
def _slice(
    start: int, stop: int, polygons: _Polygons, grid: _Grid, work: _Work, out: Slices
) -> tuple[int, int]:
    """Fill `out` as far as whole polygons fit. Return the next polygon, and the pieces' number."""
    (points, offsets, nodes), (ring, sums, crossings) = polygons.corners, work
    meridians, n_columns, width = grid.meridians, len(grid.cells), out.moments.shape[1]
    kept = row = 0
    for cell in range(start, stop):
        sign, before, own = polygons.signs[cell], kept, chart_of(polygons.bases, cell)
        first, last = _columns(polygons, cell, n_columns)
        for lapped in range(first, last + 1 if sign else first):
            i = lapped % n_columns
            if not grid.used[i]:
                continue
            corner, count = uint32(offsets[cell]), int64(offsets[cell + 1] - offsets[cell])
            for k in range(uint32(count)):
                put(ring, k, point(points, uint32(nodes[corner + k])))
            begin, count = _east_of(ring, int64(0), count, meridians[i, 0], meridians[i, 1])
            begin, count = _east_of(ring, begin, count, -meridians[i + 1, 0], -meridians[i + 1, 1])
            if count < 3:
                continue
            row, highest = _walk(begin, count, i, int64(row), own, width, grid, work)
            for j in range(uint32(row), uint32(highest + 1)):
                if sign * sums[j, 0] > 0.5 * ROUND_OFF * sums[j, 6] and grid.cells[i, j] >= 0:
                    if kept < len(out.cells):
                        out.polygons[kept], out.cells[kept] = cell, grid.cells[i, j]
                        for k in range(width):
                            out.moments[kept, k] = sign * sums[j, k]
                    kept += 1
                for k in range(7):
                    sums[j, k] = 0.0
                crossings[j, 0] = np.nan
        if kept > len(out.cells):
            return cell, before
    return stop, kept

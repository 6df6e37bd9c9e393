"""Options that several commands share. Light to import, so that `--help` is quick."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import click

from isomass.limiters.table import DEFAULT_METHOD, LIMITERS
from isomass.reconstruction.table import BOUNDS as KINDS

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]
Extent = list[tuple[float, float]]


class Parsed(click.ParamType):
    """A value that `parse` makes from text. It raises ValueError unless the text is `expected`."""

    def __init__(self, name: str, parse: Callable[[str], object], expected: str) -> None:
        self.name, self._parse, self._expected = name, parse, expected

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return self._parse(value.strip()) if isinstance(value, str) else value
        except ValueError:
            self.fail(f"{value!r} is not {self._expected}", param, ctx)


def _time(text: str) -> int | float:
    return int(text) if re.fullmatch(r"[+-]?\d+", text) else float(text)


def _bounds(text: str) -> str | tuple[float | None, float | None]:
    if text in KINDS:
        return text
    low, high = (float(end) if end.strip() else None for end in re.split("[:,]", text))
    return low, high


def _shape(text: str) -> tuple[int, ...]:
    shape = tuple(int(size) for size in re.split("[xX,\N{MULTIPLICATION SIGN}]", text))
    if len(shape) > 3 or min(shape) < 1:
        raise ValueError
    return shape


class Grid(NamedTuple):
    """What `--grid` gives: counts of cells, or else steps in degrees."""

    counts: tuple[int, ...] = ()
    steps: tuple[float, ...] = ()


def _grid(text: str) -> Grid:
    number = re.sub(r"\s*(deg(rees?)?|\N{DEGREE SIGN})", "", text)
    if number == text and "." not in text:
        return Grid(counts=_shape(text))
    steps = tuple(float(step) for step in re.split("[xX,\N{MULTIPLICATION SIGN}]", number))
    if len(steps) > 2 or not all(0 < step <= 360 for step in steps):
        raise ValueError
    return Grid(steps=steps)


def _pair(text: str) -> tuple[str, str]:
    east, north = text.split(",")
    return east.strip(), north.strip()


def _extent(text: str) -> Extent:
    ends = [float(end) for end in re.split("[:,]", text)]
    return list(zip(ends[::2], ends[1::2], strict=True))


TIME = Parsed("STEP|TIME", _time, "a step such as 0 or -1, or a time such as 2.5")
BOUNDS = Parsed("BOUNDS", _bounds, f"{', '.join(KINDS)}, or LOW:HIGH such as 0:1 or 0:")
SHAPE = Parsed("NXxNY", _shape, "one to three counts of cells, such as 200x100")
GRID = Parsed(
    "NXxNY|STEP", _grid, "one to three counts of cells, such as 200x100, or degrees, such as 0.5"
)
PAIR = Parsed("EAST,NORTH", _pair, "the names of two fields, such as u,v")
EXTENT = Parsed("X0:X1,Y0:Y1", _extent, "a range for each axis, such as 0:2,0:1")


def together(*options: Decorator) -> Decorator:
    """Combine several options into one, in the order given."""

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        for option in reversed(options):
            function = option(function)
        return function

    return decorate


selection_options = together(
    click.option(
        "--time",
        type=TIME,
        help="The step to read, from 0 or from the end (-1, the default); "
        "or, with a decimal point, its time.",
    ),
    click.option(
        "--block", metavar="NAME", help="Read only this block, or this of several meshes."
    ),
)

sphere_options = together(
    click.option(
        "--mesh", metavar="FILE", help="The mesh of a netCDF file that holds only values."
    ),
    click.option(
        "--healpix",
        type=click.Choice(["nested", "ring"]),
        help="The order of HEALPix pixels.  [default: the file's]",
    ),
)

method_options = together(
    click.option(
        "--method",
        type=click.Choice(list(LIMITERS)),
        default=DEFAULT_METHOD,
        show_default=True,
        help="The limiter.",
    ),
    click.option(
        "--bounds",
        type=BOUNDS,
        default="local",
        show_default=True,
        help=f"{', '.join(KINDS)}, or LOW:HIGH, where either end may be left out.",
    ),
    click.option("--sharpen", is_flag=True, help="Keep a jump about a cell wide."),
    click.option(
        "--linked", is_flag=True, help="Limit the fields together, so that fractions sum to 1."
    ),
)

json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON, for scripts.")


rings_option = click.option(
    "--axisymmetric",
    is_flag=True,
    help="The cells of a flat 2D mesh are rings about x = 0: r-z geometry.",
)

"""Options that several commands share. Light to import, so that `--help` is quick."""

import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import click

from isomass.errors import InputError
from isomass.limiters.table import DEFAULT_METHOD, LIMITERS
from isomass.reconstruction.table import BOUNDS as KINDS

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]
Extent = list[tuple[float, float]]
Pairs = Sequence[tuple[str, str]]

_BY = "[xX,\N{MULTIPLICATION SIGN}]"  # What may stand between two counts, as in 200x100.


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
    shape = tuple(int(size) for size in re.split(_BY, text))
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
    steps = tuple(float(step) for step in re.split(_BY, number))
    if len(steps) > 2 or not all(0 < step <= 360 for step in steps):
        raise ValueError
    return Grid(steps=steps)


def _pairs(ctx: click.Context, param: click.Parameter, given: tuple[str, ...]) -> Pairs:
    """Pair up the names of `--vectors u,v`, or of `--vectors u --vectors v`."""
    names = [name.strip() for text in given for name in text.split(",")]
    if len(names) % 2 or not all(names):
        raise click.BadParameter(f"{' '.join(given)!r} does not name fields in pairs, such as u,v")
    return list(dict.fromkeys(zip(names[::2], names[1::2], strict=True)))


def _extent(text: str) -> Extent:
    ends = [float(end) for end in re.split("[:,]", text)]
    return list(zip(ends[::2], ends[1::2], strict=True))


TIME = Parsed("STEP|TIME", _time, "a step such as 0 or -1, or a time such as 2.5")
BOUNDS = Parsed("BOUNDS", _bounds, f"{', '.join(KINDS)}, or LOW:HIGH such as 0:1 or 0:")
SHAPE = Parsed("NXxNY", _shape, "one to three counts of cells, such as 200x100")
GRID = Parsed(
    "NXxNY|STEP", _grid, "one to three counts of cells, such as 200x100, or degrees, such as 0.5"
)
EXTENT = Parsed("X0:X1,Y0:Y1", _extent, "a range for each axis, such as 0:2,0:1")


def together(*options: Decorator) -> Decorator:
    """Combine several options into one, in the order given."""

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        for option in reversed(options):
            function = option(function)
        return function

    return decorate


def field_option(text: str) -> Decorator:
    """Return `--field`, with this help."""
    return click.option("-f", "--field", "asked", multiple=True, metavar="NAME", help=text)


def outputs_option(text: str, required: bool = False) -> Decorator:
    """Return an `--output` that may be repeated, with this help."""
    settings: dict[str, Any] = {"multiple": True, "required": required, "metavar": "FILE"}
    return click.option("-o", "--output", "outputs", help=f"{text} May be repeated.", **settings)


def vectors_option(default: str) -> Decorator:
    """Return `--vectors`, whose help names this default."""
    return click.option(
        "--vectors",
        multiple=True,
        callback=_pairs,
        metavar="EAST,NORTH",
        help="Two fields that are the components of one vector, such as a wind: u,v, or one name "
        f"to each flag. May be repeated.  [default: {default}]",
    )


def check_target(
    target: str | None, grid: Grid | None, extent: Extent | None, **choices: object
) -> None:
    """Refuse `target_options` that contradict each other, or the `choices` within a TARGET file."""
    if (target is None) == (grid is None):
        raise InputError("give either a TARGET file or a grid such as --grid 200x100")
    if extent and not grid:
        raise InputError("--extent is the extent of --grid, and a TARGET file has its own")
    if grid and any(choice is not None for choice in choices.values()):
        flags = " and ".join(f"--target-{name}" for name in choices)
        raise InputError(f"{flags} need{'s' * (len(choices) == 1)} a TARGET file")


target_options = together(
    click.option(
        "--grid",
        type=GRID,
        metavar="NXxNY|STEP",
        help="A uniform grid in place of TARGET: its cells along each axis, such as 200x100. On "
        "the sphere it may be a step in degrees, such as 0.5 or 2x1.5deg.",
    ),
    click.option(
        "--extent",
        type=EXTENT,
        help="The range of --grid along each axis.  [default: the source's, or the globe]",
    ),
    click.option("--target-block", metavar="NAME", help="As --block, for TARGET."),
)

time_option = click.option(
    "--time",
    type=TIME,
    help="The time step to read. A whole number counts steps from 0, or from the end if it is "
    "negative. A number with a decimal point is a step's time.",
)

block_option = click.option(
    "--block",
    metavar="NAME",
    help="Read only this block of a mesh, or this one of several meshes. `isomass info` lists "
    "their names.",
)

netcdf_options = together(
    click.option(
        "--mesh", metavar="FILE", help="The file with the mesh, for netCDF that holds only values."
    ),
    click.option(
        "--healpix",
        type=click.Choice(["nested", "ring"]),
        help="The order of HEALPix pixels.  [default: the file's]",
    ),
)

rings_option = click.option(
    "--axisymmetric",
    is_flag=True,
    help="Take a flat 2D mesh as r-z geometry: x is the radius, and each cell is a ring.",
)

method_options = together(
    click.option(
        "--method",
        type=click.Choice(list(LIMITERS)),
        default=DEFAULT_METHOD,
        metavar="NAME",
        show_default=True,
        help="The limiter, which keeps values within their bounds. mvmt-local keeps each source "
        "cell's mass in the cells that overlap it, mvmt spreads clipped mass over the mesh, and "
        "fvft changes the fluxes through faces least. fcr and van-leer are for comparison, and "
        "none limits nothing.",
    ),
    click.option(
        "--bounds",
        type=BOUNDS,
        default="local",
        show_default=True,
        help="The range that new values stay in: local, that of the old values nearby; smooth, "
        "which is wider at smooth peaks; global, that of the whole field; or LOW:HIGH, where "
        "either end may be left out.",
    ),
    click.option(
        "--sharpen", is_flag=True, help="Keep a jump about one cell wide, instead of smearing it."
    ),
    click.option(
        "--linked",
        is_flag=True,
        help="Limit the fields together, so that fractions still sum to 1.",
    ),
)

degree_option = click.option(
    "--degree",
    type=click.IntRange(0, 2),
    default=1,
    show_default=True,
    metavar="0|1|2",
    help="The degree of the polynomial in each source cell: 0 is first order, and 1 second order.",
)

mass_options = together(
    click.option(
        "--extensive",
        is_flag=True,
        help="The fields are amounts in each cell, such as people, and not densities.",
    ),
    click.option(
        "--density",
        metavar="NAME",
        help="The field that is the density. The others are then per unit of its mass, as mixing "
        "ratios are.",
    ),
)

json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON, for scripts.")

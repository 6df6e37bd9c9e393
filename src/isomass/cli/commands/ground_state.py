"""`isomass ground-state`: a certified bound and a density for a pair potential."""

import inspect
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from isomass.cli.console import compile_notice, print_json
from isomass.cli.options import EXTENT, SHAPE, Extent, json_option
from isomass.errors import ConvergenceError, InputError

if TYPE_CHECKING:
    from isomass.interaction import GroundState
    from isomass.interaction.sampling import Potential
    from isomass.support.arrays import Floats

_SIDES = {"morse": 1.0, "nuclear": 16.0, "dlvo": 12.0}  # Of each named potential's default box.
_NUMBERS = ("lower_bound", "energy", "gap", "optimal", "tolerance", "relaxation_gap")
_ARRAYS = ("density", "autocorrelation", "potential", "positive_part", "definite_part", "extent")


@click.command("ground-state", short_help="Find a ground state, with a certificate.")
@click.argument("potential")
@click.option(
    "-p",
    "--param",
    "parameters",
    multiple=True,
    metavar="NAME=VALUE",
    help="A parameter of a named potential. May be repeated.",
)
@click.option(
    "--shape", type=SHAPE, help="The grid's points along each axis.  [default: 256, or the file's]"
)
@click.option(
    "--extent", type=EXTENT, help="The periodic box.  [default: a cube of the side given above]"
)
@click.option(
    "-o",
    "--output",
    metavar="NPZ",
    help="Write the density, the bound and the arrays that prove it to this .npz file.",
)
@click.option(
    "--plot",
    metavar="PNG",
    help="Draw the potential, its two parts and the density, to a .png, .svg or .pdf file.",
)
@click.option(
    "--method",
    type=click.Choice(["auto", "cholesky", "admm", "minres"]),
    default="auto",
    show_default=True,
    help="The solver of the convex problem that gives the lower bound.",
)
@click.option(
    "--tol",
    default=1e-6,
    show_default=True,
    help="The gap between the energy and the bound, relative to the bound, that counts as optimal.",
)
@click.option(
    "--recover/--no-recover",
    default=True,
    help="Whether to find a density too, or only the bound.  [default: recover]",
)
@click.option(
    "--starts",
    default=8,
    show_default=True,
    help="The number of random starts in the search for a density.",
)
@click.option("--seed", default=0, show_default=True, help="The seed of those starts.")
@click.option("--max-iterations", type=int, help="A limit on the solver's steps.")
@click.option(
    "--preconditioner",
    type=click.Choice(["P1", "P2", "P3", "none"]),
    default="P1",
    show_default=True,
    help="The preconditioner of --method minres.",
)
@click.option(
    "--centring",
    default=80.0,
    show_default=True,
    help="For --method minres: the factor, above 1, by which each step aims to cut the gap.",
)
@json_option
def command(
    potential: str,
    parameters: tuple[str, ...],
    shape: tuple[int, ...] | None,
    extent: Extent | None,
    output: str | None,
    plot: str | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Prove a lower bound on the energy of a periodic pair POTENTIAL, and find a density.

    POTENTIAL is a .npy or CSV file of samples with the zero offset first, or a name:

    \b
      morse    G=0.9 L=1.5                                  box of side 1
      nuclear  pair=pp core=0.5                             box of side 16
      dlvo     attraction=1 repulsion=6 kappa=1 core=0.25   box of side 12

    \b
    Example:
      isomass ground-state morse -p G=3 -p L=0.2 --shape 64x64 --plot state.png
    """
    from isomass.files.output import check_output
    from isomass.interaction import ground_state
    from isomass.interaction.sampling import box

    inputs = [] if potential in _SIDES else [potential]
    for path, suffixes in ((output, [".npz"]), (plot, [".png", ".pdf", ".svg"])):
        if path is not None:
            check_output(path, suffixes, inputs)
    source: Potential | Floats
    if potential in _SIDES:
        shape = shape or (256,) * len(extent or [None])
        extent = extent or [(0.0, _SIDES[potential])] * len(shape)
        source = _named(potential, parameters, [b - a for a, b in box(extent, len(shape))])
    else:
        source = _samples(potential, parameters)

    try:
        with compile_notice():
            state = ground_state(source, shape, extent, progress=True, **options)
    except ConvergenceError as error:
        _report(error.result, as_json)
        raise
    _report(state, as_json)
    if output is not None:
        _save(state, output)
    if plot is not None:
        from isomass.cli.plots.figures import save_figure
        from isomass.cli.plots.ground_state import draw_state

        save_figure(draw_state(state, " ".join([Path(potential).name, *parameters])), plot)


def _named(name: str, parameters: tuple[str, ...], sides: list[float]) -> "Potential":
    from isomass.gallery import potentials

    builder = getattr(potentials, name)
    known = inspect.signature(builder).parameters
    chosen: dict[str, object] = {}
    for parameter in parameters:
        key, equals, text = (part.strip() for part in parameter.partition("="))
        if not equals or key not in known:
            raise InputError(
                f"{name} takes NAME=VALUE for {', '.join(known)}, and not {parameter!r}"
            )
        if key in chosen:
            raise InputError(f"the parameter {key} is given twice")
        try:
            chosen[key] = text if isinstance(known[key].default, str) else float(text)
        except ValueError:
            raise InputError(f"the parameter {key} must be a number, not {text!r}") from None
    if "period" in known:
        chosen.setdefault("period", sides)
    return builder(**chosen)


def _samples(path: str, parameters: tuple[str, ...]) -> "Floats":
    from isomass.files.tables import read_table

    if not Path(path).exists():
        raise InputError(f"{path} is neither a file nor one of the potentials {', '.join(_SIDES)}")
    if parameters:
        raise InputError(f"--param is for a named potential, and {path} is a file of samples")
    return read_table(path)


def _report(state: "GroundState", as_json: bool) -> None:
    if as_json:
        report = {name: getattr(state, name) for name in (*_NUMBERS, "method", "iterations")}
        print_json({"shape": state.potential.shape, **report})
    else:
        click.echo(state.summary())


def _save(state: "GroundState", path: str) -> None:
    import numpy as np

    from isomass.files.output import whole_file

    values = {name: getattr(state, name) for name in (*_NUMBERS, *_ARRAYS)}
    with whole_file(path) as draft, draft.open("wb") as file:
        np.savez(file, **{name: value for name, value in values.items() if value is not None})

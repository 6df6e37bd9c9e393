"""`isomass transport`: the distance and the path between two images or tables."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from isomass.cli.console import compile_notice, print_json, print_table, span
from isomass.cli.densities import Densities, grid_name, grid_options, read_densities
from isomass.cli.options import json_option, outputs_option
from isomass.files.output import check_output, whole_file

if TYPE_CHECKING:
    from isomass.wasserstein import TransportPlan

_METHODS = ("auto", "exact", "back-and-forth", "simplex", "separable", "admm", "newton", "sqp")
_NUMBERS = ("distance", "cost", "p", "method", "iterations", "residual")
_ARRAYS = ("frames", "times", "momentum", "displacement", "extent")


@click.command("transport", short_help="Move one density onto another, at the least cost.")
@click.argument("a")
@click.argument("b")
@outputs_option(
    "Write the path as arrays (.npz), an animation (.gif), a strip of frames (.png) or a series "
    "for ParaView (.pvd)."
)
@grid_options
@click.option(
    "--steps",
    type=int,
    help="The number of time steps along the path.  [default: 8 to 32, by size]",
)
@click.option(
    "-p",
    "--p",
    default=2.0,
    show_default=True,
    help="The cost of a move is its length to this power: from 1 to 2, or in 1D also more.",
)
@click.option(
    "--method",
    type=click.Choice(_METHODS),
    default="auto",
    metavar="NAME",
    help=f"The solver: {', '.join(_METHODS)}.  [default: auto]",
)
@click.option(
    "--tol",
    type=float,
    help="The relative error allowed.  [default: 0.01; for admm, newton and sqp 0.0001]",
)
@click.option("--max-iterations", type=int, help="A limit on the solver's iterations.")
@json_option
def command(
    a: str,
    b: str,
    outputs: tuple[str, ...],
    invert: bool,
    size: int | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Print the Wasserstein distance from A to B, and write the path between them.

    A and B are images (PNG, JPEG, TIFF), .npy arrays or CSV tables. Each is scaled to unit mass.
    If their sizes differ, both are taken to fill the same box and are remapped to one grid.

    \b
    Example:
      isomass transport cat.png dog.png --invert -o morph.gif -o path.npz
    """
    from isomass.wasserstein import optimal_transport

    paths = [check_output(path, (".npz", ".gif", ".png", ".pvd"), (a, b)) for path in outputs]
    with compile_notice():
        inputs = read_densities((a, b), invert, size)
        first, last = inputs.arrays
        plan = optimal_transport(first, last, progress=True, **options)
        _report(plan, first.shape, as_json)
        for path in paths:
            _write(plan, path, inputs)


def _report(plan: "TransportPlan", shape: tuple[int, ...], as_json: bool) -> None:
    steps = len(plan.times) - 1
    if as_json:
        numbers = {name: getattr(plan, name) for name in (*_NUMBERS, "bounds")}
        print_json({**numbers, "shape": shape, "steps": steps})
        return
    print_table(
        [
            ("distance", f"{plan.distance:.6g}"),
            *([("bounds", span(*plan.bounds))] if plan.bounds else []),
            (f"cost (p = {plan.p:g})", f"{plan.cost:.6g}"),
            ("grid", grid_name(shape)),
            ("steps", str(steps)),
            (f"{plan.method} iterations", str(plan.iterations)),
            ("residual", f"{plan.residual:.1e}"),
        ]
    )


def _write(plan: "TransportPlan", path: Path, inputs: Densities) -> None:
    suffix = path.suffix.lower()
    if suffix == ".npz":
        _write_arrays(plan, path)
    elif suffix == ".pvd":
        _write_series(plan, path, upright=inputs.images)
    else:
        from isomass.cli.plots.figures import save_animation, save_figure
        from isomass.cli.plots.transport import animation, strip

        if suffix == ".gif":
            save_animation(animation(plan, inputs.colours), path)
        else:
            save_figure(strip(plan, inputs.colours), path)


def _write_arrays(plan: "TransportPlan", path: Path) -> None:
    import numpy as np

    names = (*_NUMBERS, *_ARRAYS, *(("bounds", "potential") if plan.bounds else ()))
    contents = {name: getattr(plan, name) for name in names}
    with whole_file(path) as draft, draft.open("wb") as file:
        np.savez(file, **contents)


def _write_series(plan: "TransportPlan", path: Path, upright: bool) -> None:
    """Write a .pvd series. With `upright`, rows run down y and columns along x, as in an image."""
    import numpy as np

    from isomass.files.vtk.series import write_series
    from isomass.mesh import Mesh

    frames, extent = plan.frames, list(plan.extent)
    if upright:
        frames = np.rot90(frames, -1, axes=(1, 2))
        extent[:2] = extent[1], extent[0]
    series = ((float(t), {"density": frame}) for t, frame in zip(plan.times, frames, strict=True))
    write_series(path, Mesh.grid(frames.shape[1:], extent), series)

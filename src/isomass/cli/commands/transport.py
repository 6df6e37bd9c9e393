"""`isomass transport`: the distance and the path between two images or tables."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from isomass.cli.console import compile_notice, notice, print_json, print_table
from isomass.cli.options import EXTENT, json_option
from isomass.errors import InputError
from isomass.files.output import check_output, whole_file

if TYPE_CHECKING:
    from isomass.support.arrays import Floats
    from isomass.wasserstein import TransportPlan

_IMAGE_SIZE = 256
_NUMBERS = ("distance", "cost", "p", "method", "iterations", "residual")
_ARRAYS = ("frames", "times", "momentum", "displacement", "extent")


@click.command("transport", short_help="Move one density onto another, at the least cost.")
@click.argument("a")
@click.argument("b")
@click.option(
    "-o",
    "--output",
    "outputs",
    multiple=True,
    metavar="FILE",
    help="Write arrays (.npz), an animation (.gif), a strip of frames (.png) or a series for "
    "ParaView (.pvd). May be repeated.",
)
@click.option("--invert", is_flag=True, help="In images, dark is mass: for ink on white.")
@click.option(
    "--size",
    type=click.IntRange(min=1),
    metavar="N",
    help=f"Cells on the longest side.  [default: the larger input's; images at most {_IMAGE_SIZE}]",
)
@click.option("--steps", type=int, help="Time steps.  [default: 8 to 32, by size]")
@click.option(
    "-p", "--p", default=2.0, show_default=True, help="The cost's exponent: 1 to 2, or more in 1D."
)
@click.option("--extent", type=EXTENT, help="The box, rows first.  [default: longest side 1]")
@click.option(
    "--method",
    type=click.Choice(["auto", "exact", "admm", "newton", "sqp"]),
    default="auto",
    show_default=True,
    help="The solver. Auto picks exact in 1D, and otherwise admm.",
)
@click.option("--tol", default=1e-4, show_default=True, help="The relative residual allowed.")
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
    from isomass.files.images import IMAGE_SUFFIXES
    from isomass.wasserstein import optimal_transport

    paths = [check_output(path, (".npz", ".gif", ".png", ".pvd"), (a, b)) for path in outputs]
    images = [Path(name).suffix.lower() in IMAGE_SUFFIXES for name in (a, b)]
    if invert and not any(images):
        raise InputError(f"--invert is for images, and neither {a} nor {b} is one: leave it out")
    first, last = _read(a, images[0], invert), _read(b, images[1], invert)
    if first.ndim != last.ndim:
        raise InputError(
            f"{a} has shape {first.shape} and {b} has shape {last.shape}: "
            "both must have the same number of axes"
        )
    shape = _common_shape(first.shape, last.shape, size, any(images))
    with compile_notice():
        first, last = _on_grid(first, shape, a), _on_grid(last, shape, b)
        plan = optimal_transport(first, last, progress=True, **options)
        _report(plan, as_json)
        for path in paths:
            _write(plan, path, any(images), invert)


def _read(name: str, image: bool, invert: bool) -> "Floats":
    from isomass.files.images import read_image
    from isomass.files.tables import read_table
    from isomass.wasserstein.transport import unit_mean

    values = read_image(name, invert) if image else read_table(name)
    if image and not values.any():
        advice = "leave out --invert" if invert else "for dark on transparent, add --invert"
        raise InputError(f"{name} has no {'dark' if invert else 'bright'} pixel to move: {advice}")
    return unit_mean(values, name)


def _common_shape(
    first: tuple[int, ...], last: tuple[int, ...], size: int | None, images: bool
) -> tuple[int, ...]:
    """Return the shape with more cells, whichever comes first, scaled to `size`."""
    shape = max(first, last, key=lambda shape: (math.prod(shape), shape))
    if size is None:
        size = min(max(shape), _IMAGE_SIZE) if images else max(shape)
    return tuple(max(1, round(count * size / max(shape))) for count in shape)


def _on_grid(density: "Floats", shape: tuple[int, ...], name: str) -> "Floats":
    if density.shape == shape:
        return density
    import numpy as np

    from isomass.mesh import Mesh
    from isomass.remapping import remap
    from isomass.support.memory import require_memory

    require_memory(200.0 * math.prod(shape), f"a grid of {_by(shape)}", "lower --size")
    notice(f"remapping {name} from {_by(density.shape)} to {_by(shape)} (--size sets the grid)")
    for count in reversed(shape):  # An axis at a time, which spares a photograph its mesh.
        lines = remap(Mesh.grid(density.shape[-1:]), Mesh.grid((count,)), density).values
        density = np.moveaxis(lines, -1, 0)
    return density


def _by(shape: tuple[int, ...]) -> str:
    return " x ".join(map(str, shape))


def _report(plan: "TransportPlan", as_json: bool) -> None:
    shape, steps = plan.frames.shape[1:], len(plan.frames) - 1
    if as_json:
        numbers = {name: getattr(plan, name) for name in _NUMBERS}
        print_json({**numbers, "shape": shape, "steps": steps})
        return
    print_table(
        [
            ("distance", f"{plan.distance:.6g}"),
            (f"cost (p = {plan.p:g})", f"{plan.cost:.6g}"),
            ("grid", _by(shape)),
            ("steps", str(steps)),
            (f"{plan.method} iterations", str(plan.iterations)),
            ("residual", f"{plan.residual:.1e}"),
        ]
    )


def _write(plan: "TransportPlan", path: Path, images: bool, invert: bool) -> None:
    suffix = path.suffix.lower()
    if suffix == ".npz":
        _write_arrays(plan, path)
    elif suffix == ".pvd":
        _write_series(plan, path, upright=images)
    else:
        from isomass.cli.plots.figures import save_animation, save_figure
        from isomass.cli.plots.transport import animation, strip

        colours = "gray_r" if invert else "gray" if images else "magma"
        if suffix == ".gif":
            save_animation(animation(plan, colours), path)
        else:
            save_figure(strip(plan, colours), path)


def _write_arrays(plan: "TransportPlan", path: Path) -> None:
    import numpy as np

    contents = {name: getattr(plan, name) for name in (*_NUMBERS, *_ARRAYS)}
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

"""`isomass advect`: carry the fields of a file, or a test problem, along a flow."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from isomass.cli.console import compile_notice, notice, print_json, print_table, span
from isomass.cli.options import (
    SHAPE,
    block_option,
    field_option,
    json_option,
    mass_options,
    method_options,
    outputs_option,
    rings_option,
    time_option,
)
from isomass.errors import InputError
from isomass.files.output import check_output

if TYPE_CHECKING:
    from isomass.cli.commands.advect_job import Job
    from isomass.support.arrays import Floats

_FRAMES = 41
_MASSES = ("mass_before", "mass_in", "mass_source", "mass_out", "mass_after")


@click.command("advect", short_help="Carry fields along a flow, with their mass and their bounds.")
@click.argument("file", required=False)
@field_option("A cell field to carry. May be repeated.  [default: all that hold real numbers]")
@click.option(
    "--velocity",
    multiple=True,
    metavar="NAME",
    help="The flow: a vector field on the points or the cells. For a field for each component, "
    "write u,v or repeat the flag.",
)
@click.option(
    "--duration",
    type=float,
    metavar="T",
    help="The length of time to run for.  [default: one period of a --problem, or all the steps "
    "of a FILE that has several]",
)
@click.option(
    "--problem",
    type=click.Choice(["combo", "hump", "disk", "swirl"]),
    help="A test problem in place of FILE.",
)
@click.option(
    "--grid", type=SHAPE, metavar="NXxNY", help="The grid of the --problem.  [default: 100x100]"
)
@outputs_option(
    "Write the fields at the end (.vtu), a series for ParaView (.pvd) or an animation of the "
    "first field (.gif)."
)
@click.option(
    "--frames",
    type=click.IntRange(min=1),
    metavar="N",
    help=f"The number of frames in a .pvd or .gif.  [default: {_FRAMES}]",
)
@click.option(
    "--steps", type=int, help="The number of equal time steps.  [default: chosen from the flow]"
)
@click.option(
    "--cfl", type=float, help="How many cells the flow crosses in one step, in place of --steps."
)
@click.option(
    "--scheme",
    type=click.Choice(["backward", "forward"]),
    default="backward",
    show_default=True,
    help="backward traces each cell upstream, and takes the mass that lay there. forward is the "
    "swept scheme of Young, Ridzal and Bochev.",
)
@method_options
@click.option(
    "--inflow",
    default=0.0,
    show_default=True,
    help="The fields' value in what flows in through the boundary.",
)
@click.option(
    "--source",
    metavar="NAME",
    help="A cell field with the mass that appears, per unit of volume and of time.",
)
@click.option(
    "--radius",
    type=float,
    help="The radius of the sphere, in the velocity's unit of length.  [default: the Earth's if "
    "the velocity is in m/s, else 1]",
)
@click.option(
    "--incompressible/--compressible",
    default=None,
    help="Whether the flow's divergence is zero.  [default: measured]",
)
@mass_options
@click.option(
    "--inflow-density",
    type=float,
    help="With --density, that of what flows in.  [default: the initial one at the inlet]",
)
@time_option
@block_option
@rings_option
@json_option
def command(
    file: str | None,
    asked: tuple[str, ...],
    velocity: tuple[str, ...],
    duration: float | None,
    problem: str | None,
    grid: tuple[int, ...] | None,
    outputs: tuple[str, ...],
    frames: int | None,
    density: str | None,
    source: str | None,
    radius: float | None,
    time: float | None,
    block: str | None,
    axisymmetric: bool,
    as_json: bool,
    **options: Any,
) -> None:
    """Carry the cell fields of FILE along its velocity, or solve a --problem.

    If FILE has several time steps, the fields start from the first, and the velocity changes as the
    file's does. With --time, the fields start from that step, and its velocity is held steady.

    It prints each field's mass balance and range. There is no limit on the length of a step.

    \b
      isomass advect flow.vtu --field dye --velocity U --duration 10 -o dye.pvd
      isomass advect --problem swirl -o swirl.gif
    """
    if (file is None) == (problem is None):
        raise InputError("give either a FILE or a test problem such as --problem combo")
    if problem and (
        asked or velocity or density or source or time is not None or block is not None
    ):
        raise InputError("--field, --velocity, --density, --source, --time and --block need a FILE")
    if problem and axisymmetric:
        raise InputError("--axisymmetric needs a FILE: no --problem is in r-z geometry")
    if file and grid:
        raise InputError("--grid is for a --problem, and a FILE has its own mesh")
    if file and not velocity:
        raise InputError(f"name the flow with --velocity: `isomass info {file}` lists the fields")
    paths = [check_output(path, (".vtu", ".pvd", ".gif"), [file or ""]) for path in outputs]
    suffixes = [path.suffix.lower() for path in paths]
    if len(set(suffixes)) < len(suffixes):
        raise InputError("give at most one output of each kind: .vtu, .pvd and .gif")
    animated = bool({".pvd", ".gif"} & set(suffixes))
    if frames and not animated:
        raise InputError("--frames needs an output that has frames: -o NAME.pvd or -o NAME.gif")
    options["frames"] = (frames or _FRAMES) if animated else 0

    from isomass.cli.commands import advect_flow, advect_job
    from isomass.cli.inputs import File

    with compile_notice():
        if file:
            chosen = File(file, 0 if time is None else time, block)
            chosen.tell_notes(data := chosen.read())
            velocity = advect_flow.field_names(data, velocity)
            data = replace(data, mesh=data.mesh.revolved()) if axisymmetric else data
            for path in paths:
                check_output(path, suffixes, data._files)
            flow: Any = advect_flow.velocity_in(data, velocity)
            if time is None and len(data.times) > 1:
                flow = advect_flow.series_in(chosen, data, velocity, duration)
                duration = float(flow[0][-1]) if duration is None else duration
            if duration is None:
                raise InputError("say how long to advect for, with --duration")
            if (
                radius is None
                and data.mesh.space == "sphere"
                and advect_flow.is_metric(data, velocity)
            ):
                radius = advect_flow.EARTH
                notice("the velocity is in m/s, so the radius is the Earth's and times are seconds")
            options |= {"duration": duration, "radius": 1.0 if radius is None else radius}
            job = advect_job.from_file(data, asked, velocity, flow, density, source, **options)
        else:
            options["radius"] = 1.0 if radius is None else radius
            job = advect_job.from_gallery(str(problem), grid or (100, 100), duration, **options)
        _run(job, dict(zip(suffixes, paths, strict=True)))
    report = job.report()
    if as_json:
        print_json({**report, "outputs": outputs})
    else:
        _print(report, Path(file).name if file else str(problem), outputs)


def _run(job: "Job", paths: dict[str, Path]) -> None:
    """Run the job and write its outputs. An animation waits for the range of all its frames."""
    from isomass.files.vtk.series import write_series
    from isomass.files.writing import write

    drawn: list[Floats] = []
    label = next(iter(job.fields))
    stack = job.fields[label].shape[: -len(job.mesh.shape)]

    def frames() -> Iterator[tuple[float, dict[str, "Floats"]]]:
        for time, fields in job.frames():
            if ".gif" in paths:
                drawn.append(fields[label][(0,) * len(stack)].copy())
            yield time, fields

    style: dict[str, Any] = {"units": job.data.units, "like": job.data} if job.data else {}
    if ".pvd" in paths:
        write_series(paths[".pvd"], job.mesh, frames(), **style)
    else:
        for _ in frames():
            pass
    if ".vtu" in paths:
        write(paths[".vtu"], job.mesh, job.current(), **style)
    if ".gif" in paths:
        from isomass.cli.plots.advect import animation
        from isomass.cli.plots.figures import save_animation

        title = f"{label}{[0] * len(stack) or ''}"
        save_animation(animation(job.mesh, drawn, job.run.times, title), paths[".gif"])


def _print(report: dict[str, Any], title: str, outputs: tuple[str, ...]) -> None:
    import numpy as np

    flow = "an incompressible" if report["incompressible"] else "a compressible"
    steps = f"{report['steps']:,} step{'s' * (report['steps'] != 1)}"
    click.echo(
        f"{title} ({report['cells']:,} cells): {steps} to time {report['duration']:g}, "
        f"in {flow} flow\n"
    )
    sourced = any(figures["mass_source"].any() for figures in report["fields"].values())
    keys = [key for key in _MASSES if sourced or key != "mass_source"]
    rows = [["field", "mass before", "in", *["source"] * sourced, "out", "mass after", "error"]]
    rows[0] += ["range before", "range after"]
    for name, figures in report["fields"].items():
        for index in np.ndindex(figures["mass_before"].shape):
            masses = (format(figures[key][index], ".8g") for key in keys)
            ranges = (span(*figures[key][index]) for key in ("range_before", "range_after"))
            error = format(figures["relative_error"][index], ".1e")
            rows.append([f"{name}{list(index) or ''}", *masses, error, *ranges])
    print_table(rows)
    if report["l1_error"] is not None:
        click.echo(f"\nL1 error against the exact answer: {report['l1_error']:.3e}")
    if outputs:
        click.echo(f"\nwrote {' and '.join(outputs)}")

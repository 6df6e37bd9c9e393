"""`isomass barycenter`: the mean of several images or tables, in the sense of optimal transport."""

from pathlib import Path

import click

from isomass.cli.console import compile_notice, print_json, print_table
from isomass.cli.densities import grid_name, grid_options, read_densities
from isomass.cli.options import Extent, Parsed, json_option, outputs_option
from isomass.files.output import check_output, whole_file

_WEIGHTS = Parsed(
    "W1,W2,...", lambda text: [float(each) for each in text.split(",")], "numbers such as 2,1,1"
)


@click.command("barycenter", short_help="Average several densities by moving their mass.")
@click.argument("files", nargs=-1, required=True)
@outputs_option(
    "Write the array (.npy), or a picture of it beside the inputs (.png).", required=True
)
@click.option("--weights", type=_WEIGHTS, help="The weight of each file.  [default: all equal]")
@grid_options
@json_option
def command(
    files: tuple[str, ...],
    outputs: tuple[str, ...],
    weights: list[float] | None,
    invert: bool,
    size: int | None,
    extent: Extent | None,
    as_json: bool,
) -> None:
    """Write the Wasserstein barycenter of FILES, and print where its centre of mass lies.

    FILES are images (PNG, JPEG, TIFF), .npy arrays or CSV tables. Each is scaled to unit mass.
    If their sizes differ, all are taken to fill the same box and are remapped to one grid.

    \b
    Example:
      isomass barycenter a.png b.png c.png --invert --weights 2,1,1 -o mean.npy -o mean.png
    """
    import numpy as np

    from isomass.wasserstein import barycenter
    from isomass.wasserstein.overlay import centroid
    from isomass.wasserstein.transport import box_ends

    paths = [check_output(path, (".npy", ".png"), files) for path in outputs]
    with compile_notice():
        inputs = read_densities(files, invert, size)
        mean = barycenter(inputs.arrays, weights, extent=extent, progress=True)
    shares = np.array(weights or [1.0] * len(files))
    shares /= shares.sum()
    ends = box_ends(extent, mean.shape)
    centre = ends[:, 0] + (centroid(mean) + 0.5) / mean.shape * (ends[:, 1] - ends[:, 0])
    if as_json:
        print_json({"centre": centre, "weights": shares, "shape": mean.shape})
    else:
        place = ", ".join(f"{x:.6g}" for x in centre)
        print_table([("centre of mass", place), ("grid", grid_name(mean.shape))])

    for path in paths:
        if path.suffix.lower() == ".npy":
            with whole_file(path) as draft, draft.open("wb") as file:
                np.save(file, mean)
        else:
            from isomass.cli.plots.figures import save_figure
            from isomass.cli.plots.transport import barycenter_picture

            titles = [f"{Path(name).name} ({w:.2g})" for name, w in zip(files, shares, strict=True)]
            save_figure(barycenter_picture(inputs.arrays, titles, mean, ends, inputs.colours), path)

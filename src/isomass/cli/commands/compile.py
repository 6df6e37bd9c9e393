"""`isomass compile`: fill the cache of kernels ahead of the first real job."""

import time
import warnings

import click

from isomass.errors import InputError


@click.command("compile", short_help="Compile the kernels now, as for a container image.")
@click.argument("kinds", nargs=-1, metavar="[KIND]...")
def command(kinds: tuple[str, ...]) -> None:
    """Fill the cache of kernels, so that later jobs start at once.

    A KIND is flat, points, columns, zones, sphere, moves, advection, transport or ground-state. By
    default all are compiled, which takes a minute or two.

    The cache lies beside the package, or in NUMBA_CACHE_DIR if that is set. It serves one model of
    processor. For an image that runs on others, set NUMBA_CPU_NAME=generic both now and later,
    which costs some speed.
    """
    from isomass.cli.small_jobs import JOBS
    from isomass.support.jit import cache_folder

    for kind in kinds:
        if kind not in JOBS:
            raise InputError(f"there is no kind {kind!r}: choose among {', '.join(JOBS)}")
    folder = cache_folder()
    for kind in dict.fromkeys(kinds or JOBS):
        start = time.perf_counter()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # They would be about the jobs' data.
            for job in JOBS[kind].values():
                job()
        click.echo(f"{kind}: {time.perf_counter() - start:.0f} s")
    click.echo(f"the kernels are cached under {folder}")

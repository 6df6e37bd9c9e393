"""What a remap did to each field, in words and as a table."""

import click
import numpy as np

from isomass.cli.commands.remap_job import FieldSummary
from isomass.cli.console import notice, print_table, span
from isomass.files.data import listed


def print_summaries(summaries: dict[str, FieldSummary]) -> None:
    """Print a table with a row for each field, or for each of its components."""
    formats = {"mass_before": ".12g", "mass_after": ".12g", "mass_outside": ".4g"}
    formats["relative_error"] = ".1e"
    rows = [["field", "mass before", "mass after", "outside", "error"]]
    rows[0] += ["range before", "range after"]
    for name, each in summaries.items():
        figures = each.figures
        for index in np.ndindex(figures["range_before"].shape[:-1]):
            label = f"{name}{list(index) or ''}"
            label += f" ({figures['unit']})" if figures["unit"] else ""
            masses = [
                format(np.asarray(figures[key])[index], style) if key in figures else "-"
                for key, style in formats.items()
            ]
            ranges = [span(*figures[key][index]) for key in ("range_before", "range_after")]
            rows.append([label, *masses, *ranges])
    click.echo()
    print_table(rows)
    click.echo()


def note_gaps(summaries: dict[str, FieldSummary], what: str = "cells") -> None:
    """Say how many target cells the source does not cover, once for fields that agree."""
    patterns: dict[tuple[int, int], list[str]] = {}
    for name, each in summaries.items():
        counts = each.figures["cells_uncovered"], each.figures["cells_partly_covered"]
        patterns.setdefault(counts, []).append(name)
    for (bare, partial), names in patterns.items():
        which = f"in {listed(names, 6)}, " if len(patterns) > 1 else ""
        if bare:
            notice(f"{which}{bare:,} of the target's {what} lie over no source values, and are NaN")
        if partial:
            notice(f"{which}{partial:,} of the target's {what} are partly covered: see --coverage")

"""What a remap did to each field, in words and as a table."""

import click
import numpy as np

from isomass.cli.commands.remap_job import Moved
from isomass.cli.console import notice, print_table, span
from isomass.files.data import listed


def print_accounts(moved: dict[str, Moved]) -> None:
    """A table with a row for each field, or for each of its components."""
    formats = {"mass_before": ".12g", "mass_after": ".12g", "mass_outside": ".4g"}
    formats["relative_error"] = ".1e"
    rows = [
        ["field", "mass before", "mass after", "outside", "error", "range before", "range after"]
    ]
    for name, each in moved.items():
        account = each.account
        for index in np.ndindex(account["range_before"].shape[:-1]):
            label = f"{name}{list(index) or ''}" + (
                f" ({account['unit']})" if account["unit"] else ""
            )
            masses = [
                format(np.asarray(account[key])[index], style) if key in account else "-"
                for key, style in formats.items()
            ]
            ranges = [span(*account[key][index]) for key in ("range_before", "range_after")]
            rows.append([label, *masses, *ranges])
    click.echo()
    print_table(rows)
    click.echo()


def say_gaps(moved: dict[str, Moved]) -> None:
    """A notice of the target cells that the source does not cover. Most often all fields agree."""
    patterns: dict[tuple[int, int], list[str]] = {}
    for name, each in moved.items():
        counts = each.account["cells_uncovered"], each.account["cells_partly_covered"]
        patterns.setdefault(counts, []).append(name)
    for (bare, partial), names in patterns.items():
        which = f"in {listed(names, 6)}, " if len(patterns) > 1 else ""
        if bare:
            notice(f"{which}{bare:,} of the target's cells lie over no source values, and are NaN")
        if partial:
            notice(f"{which}{partial:,} of the target's cells are partly covered: see --coverage")

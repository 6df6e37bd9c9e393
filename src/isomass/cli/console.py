"""What commands print: results on standard output, and notices on standard error."""

import json
import math
import unicodedata
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import click


def notice(text: str) -> None:
    """Say something that is neither a result nor an error."""
    click.echo(f"note: {text}", err=True)


def print_table(rows: Sequence[Sequence[str]]) -> None:
    """Print rows in columns: the first flush left, and the others flush right."""
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        gaps = [" " * (width - _width(cell)) for cell, width in zip(row, widths, strict=True)]
        rest = (gap + cell for gap, cell in zip(gaps[1:], row[1:], strict=True))
        click.echo("  ".join([row[0] + gaps[0], *rest]).rstrip())


def print_json(report: object) -> None:
    """Print strict JSON, with null for any number that is not finite."""
    click.echo(json.dumps(_plain(report), indent=2, allow_nan=False))


def span(low: float, high: float) -> str:
    """Format a range of values, whose ends are NaN if there are none."""
    return "no values" if math.isnan(low) else f"{low + 0:.6g} to {high + 0:.6g}"


@contextmanager
def compile_notice() -> Iterator[None]:
    """Say so, once, if Numba has to compile anything in this block."""
    from numba.core import event

    context = click.get_current_context(silent=True)
    said = {} if context is None else context.meta  # Shared with the commands that this one runs.

    class FirstCompilation(event.Listener):
        def on_start(self, started: event.Event) -> None:
            ours = started.data["dispatcher"].py_func.__module__.startswith("isomass")
            if ours and not said.get("isomass.compiling"):
                said["isomass.compiling"] = True
                notice("compiling for this machine, on the first run only: it takes a little while")

        def on_end(self, ended: event.Event) -> None:
            """Do nothing, but Numba requires this method."""

    with event.install_listener("numba:compile", FirstCompilation()):
        yield


@contextmanager
def warnings_as_notices() -> Iterator[None]:
    """Show each distinct UserWarning of this block once, as a notice without file and line."""
    said: set[str] = set()
    usual = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *rest: Any, **more: Any) -> None:
        if category is not UserWarning:
            usual(message, category, *rest, **more)
        elif str(message) not in said:
            said.add(str(message))
            notice(str(message))

    with warnings.catch_warnings():
        warnings.showwarning = show
        yield


def _width(text: str) -> int:
    wide = sum(unicodedata.east_asian_width(letter) in "WF" for letter in text)
    return len(text) + wide - sum(map(bool, map(unicodedata.combining, text)))


def _plain(value: object) -> object:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value

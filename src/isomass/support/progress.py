"""Progress of long work, on standard error."""

import sys
from types import TracebackType
from typing import Any


class Progress:
    """A context manager that shows a bar once the work has taken a second.

    Where standard error is a pipe or a file it writes a plain line every ten seconds instead.
    With `shown=False` it does nothing.
    """

    def __init__(self, label: str, total: float | None, shown: bool, unit: str = "step") -> None:
        self._bar: Any = None
        if shown:
            from tqdm import tqdm

            style: dict[str, Any] = {"delay": 1, "leave": False}
            if not sys.stderr.isatty():
                style = {"delay": 10, "mininterval": 10, "maxinterval": 60, "file": _Lines()}
            self._bar = tqdm(desc=label, total=total, unit=unit, **style)

    def advance(self, amount: float = 1, note: str = "") -> None:
        """Count `amount` more as done, and show `note` beside the bar."""
        if self._bar is not None:
            self._bar.set_postfix_str(note, refresh=False)
            self._bar.update(amount)

    def __enter__(self) -> "Progress":
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if self._bar is not None:
            self._bar.close()


class _Lines:
    """Standard error, with each redrawing of a bar as a line of its own."""

    _last = ""

    def write(self, text: str) -> None:
        if text.strip() not in ("", self._last):
            self._last = text.strip()
            print(self._last, file=sys.stderr, flush=True)

    def flush(self) -> None:
        sys.stderr.flush()

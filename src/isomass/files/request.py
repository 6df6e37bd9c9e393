"""Which time step, block and pieces of a file are wanted."""

import numbers
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from isomass.errors import InputError
from isomass.files.data import listed
from isomass.support.checks import real_number, whole_number
from isomass.support.comm import SERIAL, Communicator

if TYPE_CHECKING:
    from isomass.files.contents import MeshPart

Note = Callable[[str], None]


@dataclass
class Request:
    """What the user wants of a file, and what the reader finds there.

    A reader passes the steps, blocks or pieces that the file has to a `choose_` method, which
    records them and returns those to read. The notes for the user gather here too.
    """

    time: int | float | None = None
    block: str | None = None
    pieces: slice | Sequence[int] | None = None
    comm: Communicator = SERIAL
    mesh: "MeshPart | None" = None  # The mesh of a file that holds only values.
    healpix: str | None = None
    sphere: bool = False
    with_fields: bool = True
    times: tuple[float, ...] = ()
    step: int | None = None
    blocks: tuple[str, ...] = ()
    n_pieces: int | None = None
    files: list[Path] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    variables: dict[str, bool] = field(default_factory=dict)  # Whether each is accounted for.
    _said: set[str] = field(default_factory=set)

    def note(self, text: str) -> None:
        """Tell the user, once, of something that is left out or simplified."""
        if text not in self._said:
            self._said.add(text)
            self.notes.append(text)

    def expect(self, name: str) -> None:
        """Record a variable of the file, which gets a note unless it becomes a field."""
        self.variables.setdefault(name, False)

    def account_for(self, name: str) -> None:
        """Record that a variable is part of the mesh, or has its note."""
        self.variables[name] = True

    def leave_out(self, name: str, reason: str) -> None:
        """Tell the user why a variable is not a field."""
        self.account_for(name)
        self.note(f"left out {name!r}: {reason}")

    def choose_step(self, times: Iterable[float]) -> int:
        """Return the step that was asked for by number or by time, else the last."""
        self.times = tuple(float(time) for time in times)
        count, wanted = len(self.times), -1 if self.time is None else self.time
        if isinstance(wanted, numbers.Integral):
            matches = [int(wanted) % count] if -count <= wanted < count else []
        else:
            gaps = np.abs(np.subtract(self.times, real_number(wanted, "time")))
            spacing = np.abs(np.diff(self.times)).min(initial=np.inf)
            tolerance = min(1e-6 * abs(wanted), 1e-3 * spacing)
            matches = list(np.flatnonzero(gaps <= tolerance))
        if not matches:
            raise InputError(
                f"it has no {'step' if isinstance(wanted, numbers.Integral) else 'time'} {wanted}: "
                f"its steps are numbered 0 to {count - 1}, at the times {listed(self.times, 8)}; "
                "a whole number is a step, and a number with a decimal point is a time"
            )
        self.step = int(matches[-1])
        if self.time is None and count > 1:
            self.note(f"read the last of {count} time steps, at time {self.times[-1]:g}")
        return self.step

    def choose_blocks(self, names: Sequence[str]) -> list[int]:
        """Return the blocks of one mesh to join: those of the name asked for, else all."""
        self.blocks = tuple(dict.fromkeys(names))
        if self.block is None:
            return list(range(len(names)))
        if self.block not in names:
            raise InputError(f"it has no block {self.block!r}: its blocks are {listed(names)}")
        return [k for k, name in enumerate(names) if name == self.block]

    def choose_mesh(self, names: Sequence[str]) -> int:
        """Return one of several unrelated meshes: that of the name asked for, else the first."""
        chosen = self.choose_blocks(names)[0]
        if self.block is None and len(names) > 1:
            self.note(f"read the mesh {names[0]!r}; other choices of block: {listed(names[1:])}")
        return chosen

    def choose_pieces(self, count: int) -> list[int]:
        """Return the numbers of the pieces that were asked for, else this process's share."""
        self.n_pieces = count
        if self.pieces is None:
            return list(self.comm.share(count))
        if isinstance(self.pieces, slice):
            return list(range(count)[self.pieces])
        if not np.iterable(self.pieces):
            raise InputError(f"pieces must be a list of numbers or a slice, not {self.pieces!r}")
        chosen = [whole_number(piece, "each of pieces") for piece in self.pieces]
        if len(set(chosen)) < len(chosen) or max(chosen, default=-1) >= count:
            raise InputError(f"pieces must be distinct numbers below {count}, not {chosen}")
        return chosen

    def refuse_whole(self) -> None:
        """Refuse a file that is not in pieces, if several processes are to share it."""
        if self.comm.size > 1:
            raise InputError(
                "it is not in pieces, and under MPI each rank reads its own: "
                "save it as one .pvtu file with its pieces, or run without the launcher"
            )

    def require_met(self) -> None:
        """Refuse a choice that the file did not offer."""
        if self.time not in (None, 0, -1) and not self.times:
            raise InputError(f"it has no time steps, so the time {self.time!r} cannot be chosen")
        if self.block is not None and not self.blocks:
            raise InputError(f"it has no blocks, so the block {self.block!r} cannot be chosen")
        if self.pieces is not None and self.n_pieces is None:
            raise InputError("only the pieces of a .pvtu or .pvtp file can be chosen")

"""Output files that appear whole or not at all."""

import os
import shutil
import tempfile
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from isomass.errors import InputError

PathLike = str | os.PathLike[str]


def check_output(
    path: PathLike, suffixes: Collection[str], inputs: Iterable[PathLike] = ()
) -> Path:
    """Refuse an output that could not be written, or that is an input. Call it before the work."""
    path = Path(path)
    pieces = path.parent / pieces_folder(path)
    for source in inputs:
        if path.exists() and Path(source).exists() and path.samefile(source):
            raise InputError(f"the output {path} is also an input: choose another name")
        if path.suffix.lower() == ".pvtu" and Path(source).resolve().parent == pieces.resolve():
            raise InputError(f"the output's pieces go to {pieces}, which holds the input {source}")
    if path.is_dir():
        raise InputError(f"the output {path} is a folder: name a file")
    if path.suffix.lower() not in suffixes:
        raise InputError(f"cannot write {path}: its name must end in {', '.join(suffixes)}")
    if not path.parent.is_dir():
        raise InputError(f"cannot write {path}: the folder {path.parent} does not exist")
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"cannot write {path}: the folder {path.parent} is not writable")
    return path


def pieces_folder(path: Path) -> str:
    """Return the name of the folder beside a .pvtu file that holds its pieces."""
    return f"{path.stem}_pieces"


@contextmanager
def whole_file(path: PathLike) -> Iterator[Path]:
    """Yield a draft path of the same name, and move the draft to `path` if all goes well.

    The draft lies alone in a hidden folder beside `path`. Files written next to it, such as the
    frames of a series, are moved too, and before it. On an error or Ctrl-C nothing is left.
    """
    path = Path(path)
    try:
        folder = Path(tempfile.mkdtemp(prefix=".isomass-", dir=path.parent))
        try:
            draft = folder / path.name
            yield draft
            for part in sorted(folder.rglob("*"), key=lambda part: (part == draft, part)):
                final = path.parent / part.relative_to(folder)
                if part.is_dir():
                    final.mkdir(exist_ok=True)
                else:
                    part.replace(final)
        finally:
            shutil.rmtree(folder, ignore_errors=True)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error

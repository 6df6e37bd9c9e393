"""How far a file may go before it counts as damaged. Real files stay well below each limit."""

from isomass.errors import InputError

DEEPEST_INDEX = 8  # Of files that name files.
DEEPEST_BLOCK = 100
LONGEST_NAME = 10_000  # Of a block, with those that it lies in.
MOST_PIECES = 500_000
MOST_EXPANSION = 10_000  # Zeros shrink by about 1,000 under zlib, and by 7,000 under LZMA.
MOST_REUSE = 10  # How often, on average, stored bytes or faces may be referred to.
MOST_FACE_CORNERS = 30_000  # Of one polyhedron.
MOST_BARE_POINTS = 10_000_000  # To be computed for images that hold no array.
FREE_PIXELS = 2**24  # A blank picture of so many may take next to no room.
LARGEST_COORDINATE = 1e50  # Moments take its fifth power.

_MOST_PADDING, _FREE_PADDING = 1000, 10_000_000


def require_expansion(name: str, unpacked: int, stored: int) -> None:
    """Refuse data that would unpack to too many bytes."""
    if unpacked > MOST_EXPANSION * stored:
        raise InputError(
            f"it is damaged: {name} claims to unpack to over {MOST_EXPANSION:,} times its size"
        )


def require_padding(filled: int, given: int) -> None:
    """Refuse fields that would consist almost wholly of missing values, and be large."""
    if filled > _MOST_PADDING * given + _FREE_PADDING:
        raise InputError(
            f"its fields have {given:,} values for {filled:,} places, fewer than one in "
            f"{_MOST_PADDING:,}: read one block, or save fewer fields"
        )

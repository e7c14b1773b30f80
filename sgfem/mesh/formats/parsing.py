"""Numbers and names from the bytes of a file, a whole section at a time."""

import warnings

import numpy as np

from sgfem.aliases import Array
from sgfem.errors import InputError

_DIGITS_AND_SPACE = b"0123456789 \t\r\n"
_LARGEST = 2**53  # up to here a float holds every integer
BYTES_AT_ONCE = 2**20  # of a text that is scanned, so that the steps between need no fresh memory
_SEARCHED = 4096  # words that are tried at once, in the search for one that is no number


def decoded(data: bytes) -> str:
    """Return a name as text. No mesh format states an encoding, and these two are what programs write."""
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")


def padded_name(characters: Array) -> str:
    """Return the name in an array of bytes, which ends at a zero or is filled up with blanks."""
    return decoded(characters.tobytes().partition(b"\0")[0]).strip()


def _parsed(text: bytes) -> Array | None:
    if text.isspace():  # numpy would make a number of it
        return np.empty(0, dtype=np.int64)
    plain = not text[:1000].translate(None, _DIGITS_AND_SPACE) and not text.translate(None, _DIGITS_AND_SPACE)
    with warnings.catch_warnings(action="error"):  # before version 2.3, numpy only warns of a bad word
        try:
            return np.fromstring(text, dtype=np.int64 if plain else float, sep=" ")
        except (ValueError, DeprecationWarning):
            return None


def parse_numbers(text: bytes, where: str) -> Array:
    """Return the numbers in a text, separated by white space. Digits alone come as integers, far faster."""
    values = _parsed(text)
    if values is not None and values.dtype.kind == "i" and values.max(initial=0) > _LARGEST:
        values = np.fromstring(text, sep=" ")  # an integer that overflows is clipped
    if values is None:
        values = _parsed(text := text.replace(b"D", b"e").replace(b"d", b"e"))  # Fortran's exponents
    if values is not None:
        return values
    words = text.split()
    batches = (words[start : start + _SEARCHED] for start in range(0, len(words), _SEARCHED))
    batch = next((batch for batch in batches if _parsed(b" ".join(batch)) is None), [])
    word = decoded(next((word for word in batch if _parsed(word) is None), text))
    hint = " Decimals need a point, and numbers a blank between them." if "," in word or ";" in word else ""
    raise InputError(f"{where} has {word!r:.60} where a number must be.{hint}")


def word_ends(text: bytes) -> Array:
    """Return the place of the blank after each word. A word at the very end has none."""
    blank = np.frombuffer(text, np.uint8) <= ord(" ")
    return np.flatnonzero(~blank[:-1] & blank[1:]) + 1


def words_per_line(text: bytes) -> Array:
    """Return the number of words on each line that has any."""
    found, at = [np.empty(0, dtype=int)], 0
    while at < len(text):
        end = text.find(b"\n", at + BYTES_AT_ONCE) + 1 or len(text)
        piece = text[at:end] + b"\n"
        line_ends = np.flatnonzero(np.frombuffer(piece, np.uint8) == ord("\n"))
        counts, at = np.diff(np.searchsorted(word_ends(piece), line_ends, side="right"), prepend=0), end
        found.append(counts[counts > 0])
    return np.concatenate(found)


def whole(values: Array, where: str) -> Array:
    """Return the values as integers, which they must be."""
    if values.dtype.kind not in "iuf":
        raise InputError(f"{where} must hold whole numbers")
    if values.dtype.kind == "f":
        with np.errstate(invalid="ignore"):
            bad = ~((np.abs(values) < _LARGEST) & (values == np.rint(values)))
        if bad.any():
            raise InputError(f"{where} has {values[bad][0]:g} where a whole number must be")
    return values.astype(np.int64, copy=False)


def integers(text: bytes, where: str, count: int | None = None) -> list[int]:
    """Return the few sizes in a header: `count` of them if that is given, and none negative."""
    values = whole(parse_numbers(text, where), where).tolist()
    if count not in (None, len(values)) or min(values, default=0) < 0:
        raise InputError(f"{where} is damaged: {decoded(text).strip()!r:.60} cannot be its size")
    return values


def reals(values: Array, where: str) -> Array:
    """Return the values in double precision."""
    if values.dtype.kind not in "iuf":
        raise InputError(f"{where} must hold numbers")
    with np.errstate(invalid="ignore", over="ignore"):  # some patterns of bits are signalling NaNs
        return values.astype(float, copy=False)


def in_rows(values: Array, width: int, where: str, count: int | None = None) -> Array:
    """Return the values as a table of this width, and of `count` rows if that is given."""
    if width < 1 or values.size % width or count not in (None, values.size // width):
        wanted = f"rows of {width}" if count is None else f"{count} rows of {width}"
        raise InputError(f"{where} is truncated or damaged: it has {values.size} numbers for {wanted}")
    return values.reshape(-1, width)

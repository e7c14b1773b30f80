"""Text files as people save them: their encodings, their line ends, and the paths written in them."""

import codecs
import os
import re
import warnings
from itertools import islice
from pathlib import Path

from sgfem import checks
from sgfem.errors import InputError

# UTF-32 first, because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_LEGACY = {0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)}
_BLOCK = 2**20  # bytes that are read at once, because `read` sets aside all that it is asked for
_WORKBOOKS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def read_text(path: Path, limit: int) -> str:
    """Return the text of a file of at most `limit` bytes, with plain line ends."""
    try:
        if not path.exists():
            hint = checks.file_suggestion(path, lambda suffix: suffix == path.suffix)
            raise InputError(f"there is no file {path}. {hint}")
        with path.open("rb") as file:
            data = b"".join(islice(iter(lambda: file.read(_BLOCK), b""), limit // _BLOCK + 1))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    if len(data) > limit:
        raise InputError(f"{path} is larger than the limit of {checks.readable(limit)}")
    # Joined files have a byte-order mark in the middle, and DOS ends a file with Ctrl-Z.
    text = _decoded(data, path).replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{path} is not a text file: save it as plain text in UTF-8")
    return _unfenced(re.sub("\r+\n?", _line_ends, text))


def _line_ends(found: re.Match[str]) -> str:
    return "\n" if found[0].endswith("\n") else "\n" * len(found[0])


def _unfenced(text: str) -> str:
    """Blank the fences of a text that was copied from Markdown. Its lines keep their numbers."""
    if (fence := re.match(r"\s*```\w*(?=\n)", text)) and text.rstrip().endswith("\n```"):
        return "\n" * fence[0].count("\n") + text.rstrip()[fence.end() : -3]
    return text


def _decoded(data: bytes, path: Path) -> str:
    if data.startswith(_WORKBOOKS):
        raise InputError(f"{path} is a workbook or an archive, not text: save it as CSV")
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    even, odd = data[::2].count(0), data[1::2].count(0)
    if encoding is None and abs(even - odd) > len(data) / 4:  # in UTF-16, every other byte of ASCII is 0
        encoding = "utf-16-le" if odd > even else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"{path} is damaged {encoding.upper()} text: save it again as UTF-8") from error
        line = len(data[: error.start + 1].splitlines())
    # Byte by byte, so that one pasted letter does not garble a file that is otherwise UTF-8.
    text = data.decode("utf-8", errors="surrogateescape").translate(_LEGACY)
    if "\0" not in text:
        # A file does not name its code page. Numbers are the same in all of them, but names are not.
        seen = re.split("\r\n|\r|\n", text)[line - 1].strip()
        note = f"{path} is not UTF-8 and was read as Windows-1252, which makes line {line} {seen!r:.80}"
        warnings.warn(f"{note}. If that is wrong, save the file as UTF-8", stacklevel=2)
    return text


def path_from(written: str, folder: Path) -> Path:
    """Return the path that was written on any system, relative to `folder`."""
    if not written.strip() or re.search(r"[\x00-\x1f]", written):
        raise InputError(f"{written!r} is not the name of a file. Write a path with / between its folders")
    if os.name != "nt" and re.match(r"[A-Za-z]:[\\/]|\\\\", written):
        cure = "give the path relative to the case file"
        raise InputError(f"{written} is on a Windows drive, which this machine does not have: {cure}")
    return folder / os.path.expanduser(written.strip().replace("\\", "/"))

"""The bytes of a mesh file and of the files that it names, within limits."""

import codecs
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from sgfem import checks
from sgfem.errors import InputError
from sgfem.mesh.formats.parsing import decoded

MAX_FILE_BYTES = 10**9  # of a file together with all that it includes
MAX_INCLUDE_DEPTH = 10  # Abaqus allows 5, and Nastran 10
MAX_INCLUDES = 1000
_MEMORY_PER_BYTE = 15  # while text is being turned into numbers

# UTF-32 first, because its little-endian mark starts with that of UTF-16.
_ENCODINGS = [
    (re.compile(start, re.DOTALL), encoding)
    for start, encoding in [
        (rb"\xff\xfe\0\0|\0\0\xfe\xff", "utf-32"),
        (rb"\xff\xfe|\xfe\xff", "utf-16"),
        (rb"(?:[\t-~]\0){4}", "utf-16-le"),
        (rb"(?:\0[\t-~]){4}", "utf-16-be"),
    ]
]
_POINTER = "a pointer to a file in Git LFS. Fetch the file with `git lfs pull`"
_NO_MESHES = {
    rb"\x1f\x8b|PK\x03\x04|BZh\d|\xfd7zXZ": "a compressed archive. Unpack it first",
    rb"version https://git-lfs": _POINTER,
    rb"(?i)\s*<(?:!DOCTYPE )?html": "a web page. Download the file itself",
}


def require_size(size: float, what: str = "it") -> None:
    """Refuse more bytes than can be parsed."""
    cure = "Use a binary format or a coarser mesh."
    if size > MAX_FILE_BYTES:
        limit = checks.readable(MAX_FILE_BYTES)
        raise InputError(f"{what} has {checks.readable(size)}, and the limit is {limit}. {cure}")
    checks.require_memory(_MEMORY_PER_BYTE * size, "parsing it", cure)


@contextmanager
def _system_errors() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(str(error.strerror)) from error


def load(file: Path) -> bytes:
    """Return the bytes of a file. Text in UTF-16 or UTF-32, or with a byte-order mark, comes as UTF-8."""
    with _system_errors():
        if not file.is_file():  # a pipe or a device might never end
            raise InputError("it is not a file")
        require_size(file.stat().st_size)
        data = file.read_bytes()
    for start, encoding in _ENCODINGS:
        if start.match(data):
            data = data.decode(encoding, errors="replace").encode()
            break
    while data.startswith(codecs.BOM_UTF8):
        data = data.removeprefix(codecs.BOM_UTF8)
    for start_of_other, what in _NO_MESHES.items():
        if re.match(start_of_other, data):
            raise InputError(f"it is {what}.")
    return data


def plain_text(data: bytes) -> bytes:
    """Return text with plain line ends and blanks, and without the marks that editors leave in it."""
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if not data.isascii():
        text = decoded(data).replace("\ufeff", "").replace("\xa0", " ").replace("\u2212", "-")
        data = text.encode()
    return data.rstrip(b"\x1a\0")  # DOS ends a file with Ctrl-Z


def named_file(written: str, *folders: Path) -> Path | None:
    """Find a file that another names. The name may come from Windows, or the file may have moved along."""
    path = Path(written.strip().replace("\\", "/"))
    try:
        for candidate in (folder / name for name in (path, path.name) for folder in folders):
            if candidate.is_file():
                return candidate
            alike = [x for x in candidate.parent.glob("*") if x.name.lower() == candidate.name.lower()]
            if len(alike) == 1 and alike[0].is_file():
                return alike[0]
    except (OSError, ValueError):  # no file can have that name
        pass
    return None


class Includes:
    """Puts the text of other files in place of the lines that name them."""

    def __init__(self, main: Path, data: bytes, clean: Callable[[bytes], bytes]) -> None:
        """`clean` is applied to the text of each file, and takes its comments out."""
        self._chain, self._clean = [main], clean
        self._size, self._count = len(data), 0

    def find(self, written: str) -> Path | None:
        """Solvers look in the folder of the main file, and some in that of the including one."""
        return named_file(written, self._chain[0].parent, self._chain[-1].parent)

    @contextmanager
    def opened(self, written: str) -> Iterator[bytes]:
        """Give the text of an included file, whose own includes are to be opened within this context."""
        file = self.find(written)
        if file is None:
            raise InputError(f"it includes {written!r:.200}, and there is no such file beside it")
        with _system_errors():
            if any(file.samefile(earlier) for earlier in self._chain):
                loop = " → ".join(path.name for path in [*self._chain, file])
                raise InputError(f"its includes form a loop: {loop}")
            self._size += file.stat().st_size
        self._count += 1
        if len(self._chain) > MAX_INCLUDE_DEPTH:
            raise InputError(f"its includes are nested more than {MAX_INCLUDE_DEPTH} deep, at {file.name}")
        if self._count > MAX_INCLUDES:
            raise InputError(f"it has more than {MAX_INCLUDES} includes. Join some of the files.")
        require_size(self._size, "with its includes it")
        try:
            data = load(file)
        except InputError as error:
            raise type(error)(f"it includes {file.name}, but {error}") from error
        self._chain.append(file)
        yield self._clean(data)
        self._chain.pop()

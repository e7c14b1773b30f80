"""A folder of results, which are replaced all together or not at all."""

import errno
import os
import re
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from sgfem.errors import InputError, SgfemError

_DRAFT = ".sgfem-draft-"


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Ctrl-C is ignored here, and for good by the processes that start here."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)


def require_writable(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder, buffering=0) as trial:
            trial.write(b"0")
    except OSError as error:
        reason = "it is a file" if error.errno == errno.EEXIST else error.strerror
        raise InputError(f"cannot write in the folder {folder}: {reason}. Give another with --out") from error


@contextmanager
def writing_in(folder: Path) -> Iterator[None]:
    """Turn a failed write inside this context into a message."""
    try:
        yield
    except ConnectionError:  # a closed pipe or a lost cluster is no fault of the folder
        raise
    except (OSError, RuntimeError) as error:
        # HDF5 has the number in its text alone when it fails to close a file.
        found = re.search(r"errno = (\d+)", str(error))
        if not (number := int(found[1]) if found else getattr(error, "errno", None)):
            raise
        advice = "Earlier results there are unchanged. Make room, or give another folder with --out"
        raise SgfemError(f"cannot write in {folder}: {os.strerror(number)}. {advice}") from error


@contextmanager
def replacing_set(folder: Path, index: str, earlier: Iterable[str]) -> Iterator[Path]:
    """Yield an empty folder. Its files then take the place of the `earlier` ones and their namesakes.

    Renaming needs no space, and is undone if it fails. `index` goes first and comes last, so even after a
    power cut, a folder that has it has one whole set.
    """
    work = Path(tempfile.mkdtemp(prefix=_DRAFT, dir=folder))
    new, old = work / "new", work / "old"
    try:
        new.mkdir()
        old.mkdir()
        yield new
        names = sorted((file.name for file in new.iterdir()), key=lambda name: name == index)
        for name in names:
            with (new / name).open("rb+") as file:
                os.fsync(file.fileno())
        leaving = {index, *names, *earlier} & {file.name for file in folder.iterdir() if not file.is_dir()}
        moves = [(folder / name, old / name) for name in sorted(leaving, key=lambda name: name != index)]
        _move_all(moves + [(new / name, folder / name) for name in names])
        for leftover in folder.glob(f"{_DRAFT}*"):  # ours, and those of runs that were killed
            shutil.rmtree(leftover, ignore_errors=True)
    finally:
        if not any(old.glob("*")):  # if even undoing failed, the earlier files are still there
            shutil.rmtree(work, ignore_errors=True)


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    with uninterrupted():
        for done, (source, target) in enumerate(moves):
            try:
                source.replace(target)
            except OSError:
                for origin, moved in reversed(moves[:done]):
                    moved.replace(origin)
                raise

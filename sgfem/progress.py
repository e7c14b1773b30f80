"""Progress on standard error. It is shown only inside `reporting`, so the library is silent unless asked."""

import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, TypeVar
from weakref import WeakValueDictionary

if TYPE_CHECKING:
    from tqdm import tqdm

Item = TypeVar("Item")
_shown = ContextVar("shown", default=False)
_bars: "WeakValueDictionary[int, tqdm]" = WeakValueDictionary()
_TICK = 0.5  # seconds


@contextmanager
def _ticking() -> Iterator[None]:
    """Keep the clocks of the open bars going, also while one of their steps takes long."""
    over = threading.Event()

    def tick() -> None:
        from tqdm import tqdm

        while not over.wait(_TICK):
            with tqdm.get_lock():
                for shown in _bars.values():
                    shown.update(0)

    clock = threading.Thread(target=tick, daemon=True)
    clock.start()
    try:
        yield
    finally:
        over.set()


@contextmanager
def reporting(shown: bool = True) -> Iterator[None]:
    """Show the bars of the work inside this context, and say when numba starts to compile."""
    if not shown or _shown.get():
        yield
        return
    from numba.core import event

    class Compiling(event.Listener):
        told = False

        def on_start(self, _: event.Event) -> None:
            if not self.told:
                print("Compiling kernels, once for this installation ...", file=sys.stderr)
            self.told = True

        def on_end(self, _: event.Event) -> None:
            """The next line of progress says enough."""

    token = _shown.set(True)
    try:
        with event.install_listener("numba:compile", Compiling()), _ticking():
            yield
    finally:
        _shown.reset(token)


def _opened(**style: object) -> "tqdm":
    from tqdm import tqdm

    shown = tqdm(delay=0.5, leave=False, miniters=0, smoothing=0, disable=not _shown.get(), **style)
    if _shown.get():
        with tqdm.get_lock():
            _bars[id(shown)] = shown
    return shown


def bar(description: str, total: int | None = None, unit: str = "step", done: int = 0) -> "tqdm":
    """Return a tqdm bar, which appears once the work has lasted half a second."""
    return _opened(desc=description, total=total, unit=unit, initial=done)


def step(description: str) -> "tqdm":
    """Return a bar for work that has nothing to count: it shows its name and how long it has taken."""
    return _opened(desc=description, bar_format="{desc} [{elapsed}]")


def each(items: Sequence[Item], description: str) -> Iterator[Item]:
    """Yield the items, with a bar that counts them."""
    with bar(description, len(items)) as shown:
        for item in items:
            yield item
            shown.update()

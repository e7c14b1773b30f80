"""Progress on standard error. It is shown only inside `reporting`, so the library is silent unless asked."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from tqdm import tqdm

Item = TypeVar("Item")
_shown = ContextVar("shown", default=False)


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
        with event.install_listener("numba:compile", Compiling()):
            yield
    finally:
        _shown.reset(token)


def bar(description: str, total: int | None = None, unit: str = "step", done: int = 0) -> "tqdm":
    """Return a tqdm bar, which appears once the work has lasted half a second."""
    from tqdm import tqdm

    style = {"delay": 0.5, "leave": False, "disable": not _shown.get()}
    return tqdm(desc=description, total=total, unit=unit, initial=done, **style)


def each(items: Sequence[Item], description: str) -> Iterator[Item]:
    """Yield the items, with a bar that counts them."""
    with bar(description, len(items)) as shown:
        for item in items:
            yield item
            shown.update()

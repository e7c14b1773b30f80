"""Computing as format 1 did, so that its checkpoints recognise their problem and can go on."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

FORMAT_1 = ContextVar("format_1", default=False)


@contextmanager
def as_format_1() -> Iterator[None]:
    """Choose samplers without regard to increments, and integrate data without cutting cells."""
    token = FORMAT_1.set(True)
    try:
        yield
    finally:
        FORMAT_1.reset(token)

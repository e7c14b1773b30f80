"""Ctrl-C within seconds. Python sees it only between its own statements, and a factorisation is one of them.

Every file is written under another name first, so the process may end at any moment.
"""

import multiprocessing
import os
import signal
import socket
import sys
import threading
from typing import NoReturn

from sgfem.cli.console import Console

_GRACE = 2.0  # seconds for the main thread to notice, after which it can still save its samples


def _end(status: int) -> NoReturn:
    for child in multiprocessing.active_children():
        child.kill()
    sys.stderr.flush()
    os._exit(status)


def answer_promptly(console: Console, status: int) -> None:
    """From now on, end the process with `status` if compiled code keeps it from noticing Ctrl-C."""
    if threading.current_thread() is not threading.main_thread():
        return
    if signal.getsignal(signal.SIGINT) is not signal.default_int_handler:  # as in a background job
        return
    noticed, (reader, writer) = threading.Event(), socket.socketpair()

    def notice(*_: object) -> NoReturn:
        noticed.set()
        raise KeyboardInterrupt

    def watch() -> None:
        while reader.recv(1)[0] != signal.SIGINT:
            pass
        if not noticed.wait(_GRACE):
            console.tell("interrupted", "earlier results are unchanged. Run the same command to go on")
            _end(status)

    writer.setblocking(False)
    signal.set_wakeup_fd(writer.detach(), warn_on_full_buffer=False)  # it is written as the signal arrives
    signal.signal(signal.SIGINT, notice)
    threading.Thread(target=watch, daemon=True).start()


def leave_threads_behind(status: int) -> None:
    """End the process now if threads are still at work, because Python would wait for them."""
    if any(
        not thread.daemon and thread is not threading.current_thread() for thread in threading.enumerate()
    ):
        _end(status)

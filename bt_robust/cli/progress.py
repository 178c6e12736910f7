"""A line on standard error that shows what a slow command is doing."""

import os
import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import Any, TextIO

from bt_robust.progress import step, under_way

PATIENCE, TICK = 2.0, 0.2
"""The seconds before the line appears, and between its updates."""

_WRITING = threading.RLock()
if hasattr(os, "register_at_fork"):  # a worker must not inherit a stream in the middle of a write
    os.register_at_fork(
        before=_WRITING.acquire,
        after_in_parent=_WRITING.release,
        after_in_child=_WRITING.release,
    )


class _Line:
    """The terminal's last line. It is not ``free`` while other output has left it unfinished."""

    def __init__(self, terminal: TextIO) -> None:
        self.terminal, self.width, self.free = terminal, 0, True

    def show(self, text: str) -> None:
        with _WRITING:
            if self.free and (text or self.width):
                self.terminal.write(f"\r{text:{self.width}}\r")
                self.terminal.flush()
                self.width = len(text)

    def follow(self, stop: threading.Event) -> None:
        started = time.monotonic()
        while not stop.wait(TICK):
            if (spent := time.monotonic() - started) >= PATIENCE:
                text = f"{spent:.0f} s: {', '.join(under_way()) or 'working'}"
                # Only in plain ASCII is a character sure to take one column.
                text = text.encode("unicode_escape").decode()
                self.show(text[: shutil.get_terminal_size().columns - 1])


class _Erasing:
    """A stream that erases the line before it writes."""

    def __init__(self, stream: TextIO, line: _Line) -> None:
        self._stream, self._line = stream, line

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with _WRITING:
            if text:
                self._line.show("")
                self._line.free = text.endswith("\n")
            return self._stream.write(text)


@contextmanager
def shown() -> Iterator[None]:
    """At a terminal, show the steps under way once ``PATIENCE`` is over, and erase them after."""
    if not sys.stderr.isatty():
        yield
        return
    line, stop = _Line(sys.stderr), threading.Event()
    streams: list[Any] = [_Erasing(stream, line) for stream in (sys.stdout, sys.stderr)]
    (thread := threading.Thread(target=line.follow, args=[stop], daemon=True)).start()
    try:
        with redirect_stdout(streams[0]), redirect_stderr(streams[1]):
            yield
    finally:
        stop.set()
        thread.join()
        line.show("")


@contextmanager
def counted(what: str) -> Iterator[Callable[[int, int], None]]:
    """A step that is told how many of its parts are done. A log gets a line for each tenth."""
    tenths = 0

    def update(done: int, total: int) -> None:
        nonlocal tenths
        counting.position = lambda: f"{done:,} of {total:,}"
        if not sys.stderr.isatty() and 10 * done // total > tenths:
            tenths = 10 * done // total
            print(f"{what}: {done} of {total}", file=sys.stderr)

    with step(what) as counting:
        yield update

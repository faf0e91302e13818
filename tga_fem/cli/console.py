"""Printing. Markup is off, so that users' text stays text, and only the first rank speaks."""

import ctypes
import json
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from typing import Any

from rich.console import Console

from tga_fem.files.record import jsonable


class _Console(Console):
    def on_broken_pipe(self) -> None:
        """Work on when the reader has all it wants, as with ``| head``: files are still due."""
        os.dup2(os.open(os.devnull, os.O_WRONLY), self.file.fileno())


out = _Console(markup=False, emoji=False, highlight=False, soft_wrap=True)
err = _Console(markup=False, emoji=False, highlight=False, soft_wrap=True, stderr=True)


def silence() -> None:
    """Stop this process from printing anything but its errors."""
    out.quiet = err.quiet = True
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)


@contextmanager
def stdout_reserved(reserved: bool = True) -> Iterator[None]:
    """Send to stderr all that the block prints, from Python or from C, to keep stdout for JSON."""
    if not reserved:
        yield
        return
    _flush()
    saved = os.dup(1)
    os.dup2(2 if not out.quiet else saved, 1)
    try:
        with redirect_stdout(sys.stdout if out.quiet else sys.stderr):
            yield
    finally:
        _flush()
        os.dup2(saved, 1)
        os.close(saved)


def print_json(value: Any) -> None:
    """Print strict JSON on one line. NaN and infinity become null."""
    out.out(json.dumps(jsonable(value), allow_nan=False))


def _flush() -> None:
    sys.stdout.flush()
    if os.name == "posix":
        ctypes.CDLL(None).fflush(None)  # C libraries buffer their own output

"""The pipe on a child process's standard input, which closes when the parent ends or dies."""

import os
from typing import IO


def take_stdin() -> IO[bytes]:
    """Return standard input as a file of its own, and put the null device in its place.

    On Windows, loading NumPy's libraries inspects standard input, and hangs for as long as another
    thread waits to read from it.
    """
    pipe = os.fdopen(os.dup(0), "rb")
    null = os.open(os.devnull, os.O_RDONLY)
    os.dup2(null, 0)
    os.close(null)
    return pipe

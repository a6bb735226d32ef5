"""Printing. Nothing printed is read as markup, since much of it comes from users' files."""

import errno
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from rich.console import Console
from rich.table import Table
from rich.text import Text

from omicsmed._errors import InputError
from omicsmed._messages import shown
from omicsmed._progress import Progress, silent
from omicsmed._text import printable
from omicsmed.cli.options import as_flag


def _console(stderr: bool = False) -> Console:
    console = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 120
    return console


def _displayable(message: str, console: Console) -> str:
    text = printable(shown(message, as_flag))
    return text.encode(console.encoding, "replace").decode(console.encoding)


def say(text: str = "", style: str = "", *, wrap: bool = True, stderr: bool = False) -> None:
    """Print a line. In a pipe or a log it stays one line."""
    console = _console(stderr)
    text = _displayable(text, console)
    console.print(Text(text, style), soft_wrap=not (wrap and console.is_terminal))


def warn(text: str) -> None:
    """Print a warning."""
    say(f"Warning: {text}", "yellow")


def print_error(error: Exception) -> None:
    """Print why a command stopped."""
    message = error.message if isinstance(error, InputError) else str(error)
    if isinstance(error, MemoryError):
        message = "Out of memory. Give fewer --orderings or --threads, or a larger machine."
    elif isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
        message += ". Free some space, or move --out or --cache-dir, and run again."
    elif isinstance(error, OSError) and error.errno in (errno.EACCES, errno.EROFS):
        message += ". Check its permissions, or move --out or --cache-dir."
    say(f"Error: {message}", "red", wrap=False, stderr=True)


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int) -> None:
    """Print a table whose first columns are text and whose others are numbers."""
    table = Table(box=None, header_style="bold", padding=(0, 0, 0, 2), show_header=any(header))
    for at, name in enumerate(header):
        table.add_column(name, justify="left" if at < text_columns else "right", overflow="fold")
    console = _console()
    for row in rows:
        table.add_row(*(Text(_displayable(cell, console)) for cell in row))
    console.print(table)


@contextmanager
def progress_display(hidden: bool, verbose: bool = False) -> Iterator[Progress]:
    """Show progress on standard error: a bar in a terminal, else a line for each stage."""
    if hidden and not verbose:
        yield silent
    elif verbose or not sys.stderr.isatty():
        yield _lines(verbose)
    else:
        from rich import progress as bars

        columns = bars.SpinnerColumn(), bars.TextColumn("{task.description}", markup=False)
        with bars.Progress(
            *columns,
            bars.BarColumn(),
            bars.TaskProgressColumn(),
            console=_console(True),
            transient=True,
        ) as display:
            tasks = {"": display.add_task("Starting", total=None)}

            def show(stage: str, fraction: float | None) -> None:
                if stage not in tasks:
                    display.remove_task(tasks.popitem()[1])
                    tasks[stage] = display.add_task(printable(stage), total=None)
                if fraction is not None:
                    display.update(tasks[stage], total=1, completed=fraction)

            yield show


def _lines(timed: bool) -> Progress:
    start, seen = time.monotonic(), set()

    def show(stage: str, fraction: float | None) -> None:
        if stage not in seen:
            seen.add(stage)
            clock = f"[{time.monotonic() - start:6.1f} s] " if timed else ""
            say(clock + stage, "dim", stderr=True)

    return show

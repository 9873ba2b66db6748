"""Tables for stdout and progress for stderr."""

import threading
import time
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from contextlib import contextmanager

from rich import box
from rich.console import Console
from rich.progress import Progress, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

_PIPE_WIDTH = 200
_LINES_IN_A_LOG = 10
_FIRST_SIGN_S = 15.0


def say(message: str) -> None:
    """Tell the user something that is not a result."""
    Console(stderr=True).print(Text(message), soft_wrap=True)


def print_table(
    header: Sequence[str],
    rows: Iterable[Sequence[str]],
    title: str = "",
    group_starts: Container[int] = (),
) -> None:
    """Print text as it is; the first column is aligned left and the others right.

    A blank line comes before each row whose index is in `group_starts`, except the first.
    """
    console = Console()
    if not console.is_terminal:
        console.width = _PIPE_WIDTH
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for index, name in enumerate(header):
        table.add_column(Text(name), justify="right" if index else "left", overflow="fold")
    for index, row in enumerate(rows):
        if index and index in group_starts:
            table.add_section()
        # Escaped before the columns are measured, so that they stay in line.
        cells = (cell.encode(console.encoding, "backslashreplace") for cell in row)
        table.add_row(*(Text(cell.decode(console.encoding)) for cell in cells))
    if title:
        console.print(Text(title), soft_wrap=True)
    console.print(table)


@contextmanager
def progress(label: str) -> Iterator[Callable[..., None]]:
    """Yield `report(done, total, note="")`. A terminal gets a bar, and a log gets a few lines."""
    console = Console(stderr=True)
    columns = (*Progress.get_default_columns(), TimeElapsedColumn())
    bar = Progress(*columns, console=console, transient=True, redirect_stdout=False)
    task, logged = bar.add_task(label.replace("[", r"\["), total=None), 0
    line = f"{0:4.0%} {label}"

    def report(done: float, total: float, note: str = "") -> None:
        nonlocal logged, line
        text = f"{label} {note}".strip()
        bar.update(task, completed=done, total=total, description=text.replace("[", r"\["))
        line = f"{min(done / total, 1):4.0%} {text}"
        if not console.is_terminal and int(_LINES_IN_A_LOG * done / total) > logged:
            logged = int(_LINES_IN_A_LOG * done / total)
            say(line)

    with bar if console.is_terminal else _signs_of_life(lambda: line):
        yield report


@contextmanager
def _signs_of_life(line: Callable[[], str]) -> Iterator[None]:
    """Repeat the line now and then, so that slow work does not look like a hang."""
    began, over = time.monotonic(), threading.Event()

    def repeat() -> None:
        # The gaps grow, so that a night's log stays short.
        while not over.wait(max(_FIRST_SIGN_S, (time.monotonic() - began) / 4)):
            say(f"{line()}, after {time.monotonic() - began:,.0f} s")

    thread = threading.Thread(target=repeat, daemon=True)
    thread.start()
    try:
        yield
    finally:
        over.set()
        thread.join()

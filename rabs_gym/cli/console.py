"""Tables for stdout and progress for stderr."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

from rich import box
from rich.console import Console
from rich.progress import Progress, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

_PIPE_WIDTH = 200
_LINES_IN_A_LOG = 10


def say(message: str) -> None:
    """Tell the user something that is not a result."""
    Console(stderr=True).print(Text(message), soft_wrap=True)


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]], title: str = "") -> None:
    """Print text as it is; the first column is aligned left and the others right."""
    console = Console()
    if not console.is_terminal:
        console.width = _PIPE_WIDTH
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for index, name in enumerate(header):
        table.add_column(Text(name), justify="right" if index else "left", overflow="fold")
    for row in rows:
        table.add_row(*map(Text, row))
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

    def report(done: float, total: float, note: str = "") -> None:
        nonlocal logged
        text = f"{label} {note}".strip()
        bar.update(task, completed=done, total=total, description=text.replace("[", r"\["))
        if not console.is_terminal and int(_LINES_IN_A_LOG * done / total) > logged:
            logged = int(_LINES_IN_A_LOG * done / total)
            say(f"{min(done / total, 1):4.0%} {text}")

    if console.is_terminal:
        with bar:
            yield report
    else:
        yield report

"""Opening a trace's table, to read it or to look ahead in it."""

import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

from rabs_gym.data.formats.input_file import Source
from rabs_gym.data.formats.table import Table, open_table
from rabs_gym.data.sites.coordinates import POSITION_NAMES
from rabs_gym.data.traces.columns import NAMES
from rabs_gym.support.errors import RabsNotice


def open_trace_table(source: Source) -> AbstractContextManager[Table]:
    return open_table(source, (*NAMES, *POSITION_NAMES))


def quiet() -> AbstractContextManager[Any]:
    """Hide notices. A look ahead must not say what the reading itself will."""
    return warnings.catch_warnings(action="ignore", category=RabsNotice)


@contextmanager
def look_ahead(source: Source) -> Iterator[Table]:
    """Open a table once more, since one that is open can be read through only once."""
    with quiet(), open_trace_table(source) as table:
        yield table

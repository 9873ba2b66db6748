"""Readers for your own site lists and traffic traces."""

from typing import TYPE_CHECKING

from rabs_gym.problem.sites import Sites
from rabs_gym.problem.trace import Trace
from rabs_gym.support.imports import on_first_use

if TYPE_CHECKING:
    from rabs_gym.data.demand.join import join
    from rabs_gym.data.sites.reader import read_sites
    from rabs_gym.data.traces.reader import read_trace
else:
    __getattr__, __dir__ = on_first_use(
        __name__,
        {"join": "demand.join", "read_sites": "sites.reader", "read_trace": "traces.reader"},
    )

__all__ = ["Sites", "Trace", "join", "read_sites", "read_trace"]

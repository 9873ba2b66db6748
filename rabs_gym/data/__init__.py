"""Readers for your own site lists and traffic traces."""

from rabs_gym.data.sites.reader import read_sites
from rabs_gym.data.traces.reader import read_trace
from rabs_gym.data.values import Sites, Trace, join

__all__ = ["Sites", "Trace", "join", "read_sites", "read_trace"]

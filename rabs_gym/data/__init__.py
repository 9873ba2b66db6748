"""Readers for your own site lists and traffic traces."""

from rabs_gym.data.model import Sites, Trace, join
from rabs_gym.data.sites import read_sites
from rabs_gym.data.traces import read_trace

__all__ = ["Sites", "Trace", "join", "read_sites", "read_trace"]

"""Wrappers that change what a learner gets from an env."""

from rabs_gym.wrappers.mask import MaskForm as MaskForm  # Users' pickles name it here.
from rabs_gym.wrappers.mask import MaskInObservation

__all__ = ["MaskInObservation"]

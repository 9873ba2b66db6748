"""Wrappers that change what a learner gets from an env."""

from rabs_gym.wrappers.mask import MaskForm as MaskForm  # Users' pickles name it here.
from rabs_gym.wrappers.mask import MaskInObservation
from rabs_gym.wrappers.objectives import TrafficAndEnergy
from rabs_gym.wrappers.rows import ActionRows
from rabs_gym.wrappers.shaping import ShapedReward
from rabs_gym.wrappers.sites import SiteRows

__all__ = ["ActionRows", "MaskInObservation", "ShapedReward", "SiteRows", "TrafficAndEnergy"]

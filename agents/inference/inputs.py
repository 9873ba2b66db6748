"""Chooses the scorer's features for what a policy sees: a RABS alone, or one of a fleet."""

from rabs_gym.agents.inference import features, fleet_features
from rabs_gym.agents.inference.fleet_features import Convention
from rabs_gym.envs.interface import Interface
from rabs_gym.envs.observation import Float32s

ENDGAME = "exact_endgame"  # The name of an array that marks an agent with those features.


def input_sizes(interface: Interface) -> features.Sizes:
    """Return how many features of each kind `scorer_inputs` gives."""
    return fleet_features.SIZES if interface.local else features.SIZES


def scorer_inputs(obs: Float32s, interface: Interface, convention: Convention) -> Float32s:
    """Return the features of a batch of observations.

    `convention` holds a fleet's homes and price. For a RABS alone it holds at most `ENDGAME`.
    """
    if interface.local:
        return fleet_features.featurize_fleet(obs, interface.top_k, interface.forecast, convention)
    return features.featurize(
        obs, interface.top_k, interface.forecast, endgame=ENDGAME in convention
    )

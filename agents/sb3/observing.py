"""The scorer's policies for a user's own script: they take observations, and make the features.

Users' saved models name these classes, so they must stay where they are.
"""

from typing import Any

import torch
from gymnasium import spaces
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor

from rabs_gym.agents.inference.features import featurize
from rabs_gym.agents.inference.networks import input_sizes
from rabs_gym.agents.sb3.networks import MaskedScorerPolicy, ScorerPolicy, ScorerQPolicy
from rabs_gym.envs.interface import Interface
from rabs_gym.support.errors import RabsError

_FIX = 'Give it observations as the env does, or use "MlpPolicy".'


class ScorerFeatures(BaseFeaturesExtractor):
    """Makes the scorer's features with NumPy. They are not learnt, so they need no gradient."""

    def __init__(self, space: spaces.Box, top_k: int, forecast: int, docks: bool = False) -> None:
        view = Interface(top_k, forecast, docks=docks)
        super().__init__(space, input_sizes(view).total(view.action_count))
        self._view: tuple[Any, ...] = view
        self._low = space.low

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        obs = observations.detach().cpu().numpy()
        if (obs < self._low).any():
            raise RabsError(
                f"The scorer got an observation that was rescaled, as by VecNormalize. {_FIX} "
                "VecNormalize(norm_obs=False) scales the rewards alone."
            )
        return torch.as_tensor(featurize(obs, Interface(*self._view)), device=observations.device)


class _Observing(BasePolicy):
    def __init__(
        self, observation_space: Any, action_space: Any, *args: Any, **kwargs: Any
    ) -> None:
        if kwargs.pop("features_extractor_class", ScorerFeatures) is not ScorerFeatures:
            raise RabsError("The scorer makes its own features. Drop features_extractor_class.")
        if kwargs.get("net_arch") is not None:
            raise RabsError('The scorer has its own layers. Drop net_arch, or use "MlpPolicy".')
        kwargs["features_extractor_class"] = ScorerFeatures
        kwargs["features_extractor_kwargs"] = _settings_of(observation_space, action_space)
        super().__init__(observation_space, action_space, *args, **kwargs)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | {"net_arch": None}


def _settings_of(space: spaces.Space[Any], actions: spaces.Space[Any]) -> dict[str, int]:
    view = Interface.of(space, actions)
    if view is None or view.local or view.central_fleet_size:
        raise RabsError(
            f"The scorer needs the spaces of RabsEnv-v0, with no wrapper's change. {_FIX}"
        )
    return {"top_k": view.top_k, "forecast": view.forecast, "docks": view.docks}


class MaskedScorer(_Observing, MaskedScorerPolicy):
    """The scorer as a policy for MaskablePPO."""


class ActorCriticScorer(_Observing, ScorerPolicy):
    """The scorer as a policy for PPO, A2C and TRPO."""


class QScorer(_Observing, ScorerQPolicy):
    """The scorer as a policy for DQN."""


POLICIES = (MaskedScorer, ActorCriticScorer, QScorer)

"""The scorer as Stable-Baselines3 policies that are fed features."""

from typing import Any

import torch
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.dqn.policies import DQNPolicy, QNetwork
from torch import Tensor, nn

from rabs_gym.agents.inference import features, fleet_features, memory_features
from rabs_gym.agents.inference.features import Sizes
from rabs_gym.agents.inference.scorer import layer_shapes, score_actions

_CRITIC = 96
_FIRST_LOG_GAINS = {each.SIZES: each.FIRST_LOG_GAINS for each in (fleet_features, memory_features)}


class Scorer(nn.ModuleDict):
    """Starts out with no correction and, for the plain features, one weight on every estimate."""

    def __init__(self, sizes: Sizes, log_gain: float) -> None:
        layers = {name: nn.Linear(*shape) for name, shape in layer_shapes(sizes).items()}
        super().__init__(layers)
        self.sizes = sizes
        for name, bias in (("gains", log_gain), ("correction", 0.0)):
            nn.init.zeros_(layers[name].weight)
            nn.init.constant_(layers[name].bias, bias)
        if sizes in _FIRST_LOG_GAINS:
            layers["gains"].bias.data += torch.tensor(_FIRST_LOG_GAINS[sizes])

    def forward(self, features: Tensor) -> Tensor:
        weights = dict(self.named_parameters())
        return score_actions(features, self.sizes, weights, torch.relu, torch.exp)


class _ActorCritic(nn.Module):
    def __init__(self, owner: Any, log_gain: float = 0.0) -> None:
        super().__init__()
        action_count = int(owner.action_space.n)
        kinds = {each.total(action_count - 2): each for each in (features.SIZES, *_FIRST_LOG_GAINS)}
        sizes = kinds[owner.features_dim]
        self.latent_dim_pi, self.latent_dim_vf = action_count, _CRITIC
        self.scorer = Scorer(sizes, log_gain)
        self.critic = nn.Sequential(
            nn.Linear(sizes.context, _CRITIC), nn.SiLU(), nn.Linear(_CRITIC, _CRITIC), nn.SiLU()
        )

    def forward_actor(self, features: Tensor) -> Tensor:
        return self.scorer(features)

    def forward_critic(self, features: Tensor) -> Tensor:
        return self.critic(features[:, : self.scorer.sizes.context])

    def forward(self, features: Tensor) -> tuple[Tensor, Tensor]:
        return self.forward_actor(features), self.forward_critic(features)


def _use_scorer(policy: Any, lr_schedule: Any) -> None:
    """Put the scorer where SB3 has its hidden layers and its action layer."""
    policy.mlp_extractor = _ActorCritic(policy)
    policy.action_net = nn.Identity()
    policy.value_net = nn.Linear(_CRITIC, 1)
    policy.optimizer = policy.optimizer_class(
        policy.parameters(), lr_schedule(1), **policy.optimizer_kwargs
    )


def _acting_scorer(policy: Any) -> Scorer:
    return policy.mlp_extractor.scorer


class MaskedScorerPolicy(MaskableActorCriticPolicy):
    _build, acting_scorer = _use_scorer, _acting_scorer


class ScorerPolicy(ActorCriticPolicy):
    _build, acting_scorer = _use_scorer, _acting_scorer


class _Dueling(_ActorCritic):
    def __init__(self, owner: Any) -> None:
        super().__init__(owner, log_gain=-2.0)  # Values are in units of reward.
        self.value = nn.Linear(_CRITIC, 1)

    def forward(self, features: Tensor) -> Any:
        return self.value(self.forward_critic(features)) + self.scorer(features)


class ScorerQPolicy(DQNPolicy):
    def make_q_net(self) -> QNetwork:
        network: Any = super().make_q_net()
        network.q_net = _Dueling(network)
        return network

    def acting_scorer(self) -> Any:
        return self.q_net.q_net.scorer

"""The scorer as Stable-Baselines3 policies that are fed features."""

from typing import Any

import torch
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.dqn.policies import DQNPolicy, QNetwork
from torch import Tensor, nn

from rabs_gym.agents.inference.features import CONTEXT
from rabs_gym.agents.inference.scorer import LAYERS, score_actions

_CRITIC = 96


class Scorer(nn.ModuleDict):
    """Starts out with the same weight on every estimate and no correction."""

    def __init__(self, log_gain: float) -> None:
        layers = {name: nn.Linear(*shape) for name, shape in LAYERS.items()}
        super().__init__(layers)
        for name, bias in (("gains", log_gain), ("correction", 0.0)):
            nn.init.zeros_(layers[name].weight)
            nn.init.constant_(layers[name].bias, bias)

    def forward(self, features: Tensor) -> Tensor:
        return score_actions(features, dict(self.named_parameters()), torch.relu, torch.exp)


class _ActorCritic(nn.Module):
    def __init__(self, action_count: int, log_gain: float = 0.0) -> None:
        super().__init__()
        self.latent_dim_pi, self.latent_dim_vf = action_count, _CRITIC
        self.scorer = Scorer(log_gain)
        self.critic = nn.Sequential(
            nn.Linear(CONTEXT, _CRITIC), nn.SiLU(), nn.Linear(_CRITIC, _CRITIC), nn.SiLU()
        )

    def forward_actor(self, features: Tensor) -> Tensor:
        return self.scorer(features)

    def forward_critic(self, features: Tensor) -> Tensor:
        return self.critic(features[:, :CONTEXT])

    def forward(self, features: Tensor) -> tuple[Tensor, Tensor]:
        return self.forward_actor(features), self.forward_critic(features)


def _use_scorer(policy: Any, lr_schedule: Any) -> None:
    """Put the scorer where SB3 has its hidden layers and its action layer."""
    policy.mlp_extractor = _ActorCritic(int(policy.action_space.n))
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
    def __init__(self, action_count: int) -> None:
        super().__init__(action_count, log_gain=-2.0)  # Values are in units of reward.
        self.value = nn.Linear(_CRITIC, 1)

    def forward(self, features: Tensor) -> Any:
        return self.value(self.forward_critic(features)) + self.scorer(features)


class ScorerQPolicy(DQNPolicy):
    def make_q_net(self) -> QNetwork:
        network: Any = super().make_q_net()
        network.q_net = _Dueling(int(network.action_space.n))
        return network

    def acting_scorer(self) -> Any:
        return self.q_net.q_net.scorer

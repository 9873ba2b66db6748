"""The SB3 policies of `rabs train`: the scorer, that for rows, RecurrentPPO's and MAPPO's."""

from typing import Any

import torch
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from sb3_contrib.common.recurrent.policies import RecurrentActorCriticPolicy
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import MlpExtractor
from stable_baselines3.dqn.policies import DQNPolicy, QNetwork
from torch import Tensor, nn

from rabs_gym.agents.inference import features, fleet_features
from rabs_gym.agents.inference.features import Sizes
from rabs_gym.agents.inference.networks import (
    STATE_ROWS,
    layer_shapes,
    row_layer_shapes,
    score_actions,
    score_rows,
)

_CRITIC = 96
_FIRST_LOG_GAINS = {
    fleet_features.SIZES: fleet_features.FIRST_LOG_GAINS,
    features.DOCK_SIZES: features.DOCK_FIRST_LOG_GAINS,
    features.MEMORY_SIZES: features.MEMORY_FIRST_LOG_GAINS,
}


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
        kinds = {each.total(action_count): each for each in (features.SIZES, *_FIRST_LOG_GAINS)}
        sizes = kinds[owner.features_dim]
        self.latent_dim_pi, self.latent_dim_vf = action_count, _CRITIC
        self.scorer = Scorer(sizes, log_gain)
        self.critic = _critic(sizes.context)

    def forward_actor(self, features: Tensor) -> Tensor:
        return self.scorer(features)

    def forward_critic(self, features: Tensor) -> Tensor:
        return self.critic(features[:, : self.scorer.sizes.context])

    def forward(self, features: Tensor) -> tuple[Tensor, Tensor]:
        return self.forward_actor(features), self.forward_critic(features)


class _RowsActorCritic(nn.Module):
    """Scores the rows of `ActionRows`, and starts out indifferent. `net_arch` holds its width."""

    def __init__(self, owner: Any) -> None:
        super().__init__()
        self._shape = self.latent_dim_pi, columns = owner.observation_space.shape
        shapes, self.latent_dim_vf = row_layer_shapes(columns, owner.net_arch[0]), _CRITIC
        layers = {name: nn.Linear(*shape) for name, shape in shapes.items()}
        nn.init.zeros_(layers["head"].weight)
        nn.init.zeros_(layers["head"].bias)
        self.rows, self.critic = nn.ModuleDict(layers), _critic(STATE_ROWS * columns)

    def forward_actor(self, features: Tensor) -> Tensor:
        rows = features.reshape(-1, *self._shape)
        return score_rows(rows, lambda name, inputs: self.rows[name](inputs), torch.relu_)

    def forward_critic(self, features: Tensor) -> Tensor:
        return self.critic(features[:, : STATE_ROWS * self._shape[1]])

    def forward(self, features: Tensor) -> tuple[Tensor, Tensor]:
        return self.forward_actor(features), self.forward_critic(features)


def _critic(inputs: int) -> nn.Module:
    return nn.Sequential(
        nn.Linear(inputs, _CRITIC), nn.SiLU(), nn.Linear(_CRITIC, _CRITIC), nn.SiLU()
    )


def _use_scorer(policy: Any, lr_schedule: Any, body: type[nn.Module] = _ActorCritic) -> None:
    """Put a network that scores actions where SB3 has its hidden layers and its action layer."""
    policy.mlp_extractor = body(policy)
    policy.action_net = nn.Identity()
    policy.value_net = nn.Linear(_CRITIC, 1)
    policy.optimizer = policy.optimizer_class(
        policy.parameters(), lr_schedule(1), **policy.optimizer_kwargs
    )


def _acting_scorer(policy: Any) -> Scorer:
    return policy.mlp_extractor.scorer


# These scorers are fed features. Those in `observing.py` take observations.
class MaskedScorerPolicy(MaskableActorCriticPolicy):
    _build, acting_scorer = _use_scorer, _acting_scorer


class ScorerPolicy(ActorCriticPolicy):
    _build, acting_scorer = _use_scorer, _acting_scorer


class MaskedRowsPolicy(MaskableActorCriticPolicy):
    def _build(self, lr_schedule: Any) -> None:
        _use_scorer(self, lr_schedule, _RowsActorCritic)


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


class WholeSequencePolicy(RecurrentActorCriticPolicy):
    """`MlpLstmPolicy`, with the same results in a fraction of the time.

    SB3 runs the LSTM step by step whenever a batch holds the start of an episode. But it has cut
    the batch into sequences at those starts, so it is enough to clear the state before each one.
    """

    @staticmethod
    def _process_sequence(
        features: Tensor, lstm_states: Any, episode_starts: Tensor, lstm: nn.LSTM
    ) -> Any:
        starts = episode_starts.reshape(lstm_states[0].shape[1], -1).clone()
        cleared: Any = tuple(each * (1 - starts[:, :1]) for each in lstm_states)
        starts[:, 0] = 0
        return RecurrentActorCriticPolicy._process_sequence(features, cleared, starts, lstm)


class CentralCriticPolicy(MaskableActorCriticPolicy):
    """MAPPO's `MlpPolicy`: the critic reads all inputs, and the actor only the first `observed`."""

    def __init__(self, *args: Any, observed: int, **kwargs: Any) -> None:
        self._observed = observed
        super().__init__(*args, **kwargs)

    def _build_mlp_extractor(self) -> None:
        shape = self.net_arch, self.activation_fn, self.device
        self.mlp_extractor = _ActorSeesLess(self._observed, self.features_dim, *shape)


class _ActorSeesLess(MlpExtractor):
    def __init__(self, observed: int, inputs: int, *shape: Any) -> None:
        super().__init__(inputs, *shape)
        self._observed, self.policy_net = observed, MlpExtractor(observed, *shape).policy_net

    def forward_actor(self, features: Tensor) -> Tensor:
        return self.policy_net(features[:, : self._observed])

"""The policies of RecurrentPPO and MAPPO, as small changes to Stable-Baselines3's own."""

from typing import Any

from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from sb3_contrib.common.recurrent.policies import RecurrentActorCriticPolicy
from stable_baselines3.common.torch_layers import MlpExtractor
from torch import Tensor, nn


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

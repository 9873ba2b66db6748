"""The ways of asking a user's policy, which sees only observations and masks."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from rabs_gym.baselines.players.rollout import Player
from rabs_gym.envs.episodes import Episodes, as_actions
from rabs_gym.envs.interface import Interface
from rabs_gym.support.errors import RabsError
from rabs_gym.wrappers import MaskForm


class Caller(ABC):
    """Takes a batch of observations and masks, and gives an action for each."""

    together = True  # If not, a batch is any sequence that holds the observations of one episode.

    def __init__(self, policy: Any) -> None:
        self._policy = policy

    def begin(self) -> None:
        """Hear that the episodes of a batch start."""
        if reset := getattr(self._policy, "reset", None):
            reset()

    @abstractmethod
    def __call__(self, obs: Any, masks: Any) -> Any: ...


class OneByOne(Caller):
    together = False

    def __call__(self, obs: Any, masks: Any) -> Any:
        return list(map(self._policy, obs, masks))


class InBatches(Caller):
    _policy: Callable[[Any, Any], Any]

    def __call__(self, obs: Any, masks: Any) -> Any:
        actions = self._policy(obs, masks)
        if hasattr(actions, "detach"):
            actions = actions.detach().cpu().numpy()
        listed = isinstance(actions, list | tuple) or getattr(actions, "ndim", 0) > 0
        if not listed or len(actions) != len(masks):
            shape = f" of shape {actions.shape}" if hasattr(actions, "shape") else ""
            raise RabsError(
                f"A batched policy returns an action for each of its {len(masks)} observations, "
                f"not a {type(actions).__name__}{shape}. Work along the last axis, or drop batched."
            )
        return actions


def sb3_is_masked(model: Any) -> bool:
    return "action_masks" in inspect.signature(model.predict).parameters


class Sb3Caller(Caller):
    """`form` puts the mask into the observation, for a model that reads it there."""

    def __init__(self, model: Any, normalizer: Any, form: MaskForm | None = None) -> None:
        super().__init__(model)
        self._normalizer, self._form, self._masked = normalizer, form, sb3_is_masked(model)

    def begin(self) -> None:
        self._memory, self._starting = None, True

    def __call__(self, obs: Any, masks: Any) -> Any:
        if self._form:
            obs = self._form.join(obs, masks)
        if self._normalizer is not None:
            obs = self._normalizer.normalize_obs(obs)
        starts, self._starting = np.full(len(masks), self._starting), False
        options = {"action_masks": masks} if self._masked else {}
        actions, self._memory = self._policy.predict(
            obs, self._memory, starts, deterministic=True, **options
        )
        return actions


class Observing(Player):
    """Shows a policy what the env would."""

    def __init__(self, caller: Caller, interface: Interface) -> None:
        self._caller, self.together = caller, caller.together
        self._interface, self.central = interface, bool(interface.controlled)

    def begin(self, episodes: Episodes, indices: Sequence[int]) -> None:
        self._caller.begin()

    def act(self, episodes: Episodes) -> Any:
        chosen = self._caller(*self._interface.observe(episodes))
        if not self.central:
            return chosen
        return np.concatenate([as_actions(each, episodes.layout) for each in chosen])

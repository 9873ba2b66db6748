"""The player of a user's function or SB3 model, and the ways of calling one.

A *row* is what one decision is made from: a RABS's view or, for a central policy, a whole fleet's.
"""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from rabs_gym.baselines.players.policy_memory import resets_of
from rabs_gym.baselines.players.rollout import Player
from rabs_gym.envs.episodes import Episodes
from rabs_gym.envs.interface import Interface
from rabs_gym.support.errors import RabsError, notice
from rabs_gym.wrappers import MaskForm


class Caller(ABC):
    """Takes rows of observations and masks, and returns the policy's action for each.

    Attributes:
        policy: The user's object.
        interface: The one that a network was trained for, or None for a function.
        memory: Whether the policy shows that it remembers earlier epochs.
        together: Whether it takes the rows of many episodes, stacked. If not, it takes any
            sequence of the rows of one episode.
    """

    together = True

    def __init__(self, policy: Any, interface: Interface | None = None) -> None:
        self.policy, self.interface, self.resets = policy, interface, resets_of(policy)
        self.memory = bool(self.resets)

    def begin(self, rows: int) -> None:
        """Hear that episodes start, which have this many rows in all."""
        for reset in self.resets:
            reset()

    @abstractmethod
    def __call__(self, obs: Any, masks: Any) -> Any: ...


class RowByRow(Caller):
    """Calls `policy(obs, mask)` for each row in turn."""

    together = False

    def __call__(self, obs: Any, masks: Any) -> Any:
        return list(map(self.policy, obs, masks))


class InBatches(Caller):
    """Calls `policy(obs, masks)` once, with all rows."""

    def __call__(self, obs: Any, masks: Any) -> Any:
        actions = self.policy(obs, masks)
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
    """Calls a Stable-Baselines3 model's `predict`, and carries a recurrent one's state.

    `form` puts the mask into the observation, for a model that reads it there.
    """

    def __init__(
        self,
        model: Any,
        normalizer: Any,
        interface: Interface | None = None,
        form: MaskForm | None = None,
    ) -> None:
        super().__init__(model, interface)
        self._normalizer, self._form, self._masked = normalizer, form, sb3_is_masked(model)
        self.memory = hasattr(getattr(model, "policy", model), "lstm_actor")

    def begin(self, rows: int) -> None:
        self._state, self._starting = None, True

    def __call__(self, obs: Any, masks: Any) -> Any:
        if self._form:
            obs = self._form.join(obs, masks)
        if self._normalizer is not None:
            obs = self._normalizer.normalize_obs(obs)
        starts, self._starting = np.full(len(masks), self._starting), False
        options = {"action_masks": masks} if self._masked else {}
        actions, self._state = self.policy.predict(
            obs, self._state, starts, deterministic=True, **options
        )
        return actions


class PerRabs(Caller):
    """Makes a new policy for each RABS in each episode, and shows it only that RABS's row.

    The first is made at once, so that mistakes show before any work.
    """

    together = False

    def __init__(self, make: Callable[[], Caller]) -> None:
        self._make, self._unused = make, [make()]
        self.policy, self.interface, self.memory = self._unused[0].policy, None, True

    def begin(self, rows: int) -> None:
        self._callers = [self._unused.pop() if self._unused else self._make() for _ in range(rows)]
        first, *others = self._callers
        if any(reset in other.resets for other in others for reset in first.resets):
            notice(
                "With per_rabs, the function returned one object with memory for several RABS, so "
                "they share what they see. Let it make a new one each time."
            )
        for caller in self._callers:
            caller.begin(1)

    def __call__(self, obs: Any, masks: Any) -> Any:
        return list(map(_ask_one, self._callers, obs, masks))


def _ask_one(caller: Caller, obs: Any, mask: Any) -> Any:
    if not caller.together:
        return caller([obs], [mask])[0]
    batch = {key: obs[key][None] for key in obs} if isinstance(obs, dict) else np.asarray(obs)[None]
    if caller.interface and not caller.interface.local:  # A network that was made for one RABS.
        batch = caller.interface.alone(np.asarray(batch))
    return caller(batch, mask[None])[0]


class UserPolicyPlayer(Player):
    """Plays a user's policy on the observations and masks that the env would give it."""

    def __init__(self, caller: Caller, interface: Interface) -> None:
        self._caller, self._interface = caller, caller.interface or interface
        self.together, self.memory = caller.together, caller.memory

    def begin(self, episodes: Episodes, indices: Sequence[int]) -> None:
        self._caller.begin(len(episodes.site) // (self._interface.central_fleet_size or 1))

    def act(self, episodes: Episodes) -> Any:
        chosen = self._caller(*self._interface.observe(episodes))
        return self._interface.rabs_actions(chosen, episodes)

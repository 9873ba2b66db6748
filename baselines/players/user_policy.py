"""The player of a user's policy, and the ways of calling one and of resetting its memory.

A *row* is what one decision is made from: a RABS's view or, for a central policy, a whole fleet's.
"""

import contextlib
import functools
import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, Protocol, TypeGuard

import numpy as np
from gymnasium import Space
from numpy.typing import NDArray

from rabs_gym.baselines.players.rollout import Actions, Player
from rabs_gym.envs.episodes import Episodes
from rabs_gym.envs.interface import Interface
from rabs_gym.support.errors import RabsError, notice

if TYPE_CHECKING:
    from rabs_gym.agents.sb3.model import Sb3Model

Masks = NDArray[np.bool_]


class Predictor(Protocol):
    """A Stable-Baselines3 model, or any other object with its spaces and its `predict`."""

    observation_space: Space[Any]
    action_space: Space[Any]

    def predict(self, *args: Any, **kwargs: Any) -> Any: ...


PolicyLike = str | Callable[..., object] | Predictor


def is_sb3_model(policy: object) -> TypeGuard[Predictor]:
    return all(hasattr(policy, name) for name in ("predict", "observation_space", "action_space"))


def load_sb3_support(model: Predictor) -> "Sb3Model":
    """Return what `agents/sb3` knows of a model. This is the only import from `agents` here."""
    from rabs_gym.agents.sb3.model import Sb3Model

    return Sb3Model(model)


class Caller(ABC):
    """Takes rows of observations and masks, and returns the policy's action for each.

    Attributes:
        policy: The user's object.
        interface: The observations and actions that a network was trained for, or None.
        memory: Whether the policy shows that it remembers earlier epochs.
        supports_batches: Whether it takes the rows of many episodes, stacked. If not, it takes
            any sequence of the rows of one episode.
    """

    supports_batches = True

    def __init__(self, policy: Any, interface: Interface | None = None) -> None:
        self.policy, self.interface, self.resets = policy, interface, resets_of(policy)
        self.memory = bool(self.resets)

    def begin(self, rows: int) -> None:
        """Reset the policy before a batch of episodes, which have this many rows in all."""
        for reset in self.resets:
            reset()

    @abstractmethod
    def __call__(self, obs: Any, masks: Masks) -> Actions: ...


class RowByRow(Caller):
    """Calls `policy(obs, mask)` for each row in turn."""

    supports_batches = False

    def __call__(self, obs: Any, masks: Masks) -> Actions:
        return list(map(self.policy, obs, masks))


class InBatches(Caller):
    """Calls `policy(obs, masks)` once, with all rows."""

    def __call__(self, obs: Any, masks: Masks) -> Actions:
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


class PerRabs(Caller):
    """Makes a new policy for each RABS in each episode, and shows it only that RABS's row.

    The first is made at once, so that mistakes show before any work.
    """

    supports_batches = False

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

    def __call__(self, obs: Any, masks: Masks) -> Actions:
        return list(map(_action_of_one_rabs, self._callers, obs, masks))


def _action_of_one_rabs(caller: Caller, obs: Any, mask: Masks) -> object:
    if not caller.supports_batches:
        return caller([obs], mask[None])[0]
    batch = {key: obs[key][None] for key in obs} if isinstance(obs, dict) else np.asarray(obs)[None]
    if caller.interface and not caller.interface.local:  # A network that was made for one RABS.
        batch = caller.interface.alone(np.asarray(batch))
    return caller(batch, mask[None])[0]


class UserPolicyPlayer(Player):
    """Plays a user's policy on the observations and masks that the env would give it."""

    def __init__(self, caller: Caller, interface: Interface) -> None:
        self._caller, self._interface = caller, caller.interface or interface
        self.supports_batches, self.memory = caller.supports_batches, caller.memory

    def begin(self, episodes: Episodes, indices: Sequence[int]) -> None:
        self._caller.begin(len(episodes.state.site) // (self._interface.central_fleet_size or 1))

    def act(self, episodes: Episodes) -> Actions:
        chosen = self._caller(*self._interface.observe(episodes))
        return self._interface.rabs_actions(chosen, episodes)


def objects_behind(policy: object) -> Iterator[object]:
    """Yield a policy, then the objects that it is a method, a partial or a decoration of."""
    yield policy
    for each in _held_by(policy):
        yield from objects_behind(each)


def resets_of(policy: object) -> list[Callable[[], object]]:
    """Return the calls that start a new episode for a policy; none if it shows no memory.

    A policy's own `reset` is trusted to clear whatever the policy holds.
    """
    if reset := getattr(policy, "reset", None):
        return [reset]
    found: list[Callable[[], object]] = []
    for each in _held_by(policy):
        for reset in resets_of(each):
            if takes_no_arguments(reset):
                found += [] if reset in found else [reset]
            elif not isinstance(each, type):
                _notice_not_reset(f"The reset of the policy's {type(each).__name__} has arguments")
    return found


def notice_hidden_memory(policy: object) -> None:
    """Point out a function that uses an object with a `reset()`, which nobody will call."""
    for function in filter(inspect.isfunction, objects_behind(policy)):
        if "reset" in function.__code__.co_names:
            return
        with contextlib.suppress(ValueError):  # It uses a variable that is not yet set.
            nonlocals, used_globals, *_ = inspect.getclosurevars(function)
            for name, value in {**used_globals, **nonlocals}.items():
                own = not (_is_env(value) or inspect.isclass(value) or inspect.ismodule(value))
                if own and resets_of(value):
                    _notice_not_reset(f"{name} has a reset(), but is hidden inside a function")
                    return


def takes_no_arguments(function: Callable[..., object]) -> bool:
    """Return whether a function can be called as `function()`, as far as its signature tells."""
    try:
        inspect.signature(function).bind()
    except TypeError:
        return False
    except ValueError:  # Compiled code may have no signature.
        pass
    return True


def _held_by(policy: object) -> list[object]:
    if isinstance(policy, functools.partial):
        held = [policy.func, *policy.args, *policy.keywords.values()]
    elif inspect.ismethod(policy):
        held = [policy.__self__]
    else:
        held = [getattr(policy, name) for name in dir(policy) if name == "__wrapped__"]
    return [each for each in held if not _is_env(each)]


def _is_env(value: object) -> bool:
    """Return whether a value is an env, whose `reset` must not be taken for a policy's."""
    return hasattr(type(value), "unwrapped")


def _notice_not_reset(cause: str) -> None:
    notice(
        f"{cause}, so it is not reset between episodes, and its memory may spoil the score. Pass "
        "an object with a plain reset() as the policy, or give the function one: policy.reset = ..."
    )

"""A wrapper for libraries that want the action mask inside the observation."""

from typing import Any, NamedTuple

import gymnasium
import numpy as np
from gymnasium import spaces

from rabs_gym.support.checks import Bools, one_of
from rabs_gym.support.errors import RabsError


class MaskForm(NamedTuple):
    """How a dict holds an observation and its mask."""

    obs_key: str
    mask_key: str
    dtype: Any

    def join(self, obs: Any, mask: Bools) -> dict[str, Any]:
        flat = mask.reshape(*np.shape(obs)[:-1], -1) if mask.ndim > np.ndim(obs) > 0 else mask
        return {self.obs_key: obs, self.mask_key: flat.astype(self.dtype)}


_FORMS = (("observations", "action_mask"), ("obs", "mask"), ("observation", "action_mask"))


def mask_form(space: spaces.Space[Any]) -> MaskForm | None:
    """That of a dict space with the keys of RLlib, Tianshou or PettingZoo."""
    for keys in _FORMS:
        if isinstance(space, spaces.Dict) and set(space.spaces) == set(keys):
            return MaskForm(*keys, space[keys[1]].dtype)
    return None


class MaskInObservation(
    gymnasium.ObservationWrapper[Any, Any, Any], gymnasium.utils.RecordConstructorArgs
):
    """Observations become a dict that holds the action mask too; by default, as RLlib expects.

    Args:
        env: The env, or wrappers around it.
        keys: Of the observation and of the mask. Tianshou wants `("obs", "mask")`.
        dtype: Of the mask: "float32", "int8", or "bool" as TorchRL wants.
    """

    _form = MaskForm(*_FORMS[0], np.float32)  # Pickles from before the options have none.

    def __init__(
        self,
        env: gymnasium.Env[Any, Any],
        *,
        keys: tuple[str, str] = _FORMS[0],
        dtype: Any = "float32",
    ) -> None:
        texts = isinstance(keys, tuple | list) and all(isinstance(key, str) for key in keys)
        if not (texts and len(keys) == len(set(keys)) == 2):
            raise RabsError(f'keys must be two names, such as ("obs", "mask"), not {keys!r}.')
        name = getattr(dtype, "__name__", str(dtype)).rstrip("_")  # A name keeps the spec JSON.
        name = one_of("mask dtype", name, ("float32", "int8", "bool"))
        gymnasium.utils.RecordConstructorArgs.__init__(self, keys=keys, dtype=name)
        gymnasium.ObservationWrapper.__init__(self, env)
        self._form = MaskForm(*keys, np.dtype(name))
        mask = spaces.Box(0, 1, (spaces.flatdim(env.action_space),), self._form.dtype.type)
        self.observation_space = spaces.Dict([(keys[0], env.observation_space), (keys[1], mask)])

    def observation(self, observation: Any) -> dict[str, Any]:
        return self._form.join(observation, np.asarray(self.get_wrapper_attr("action_masks")()))

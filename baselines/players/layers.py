"""Lists the wrappers around an env: Gymnasium's, SB3's, PettingZoo's and SuperSuit's."""

from typing import Any

_ONE_INSIDE = ("venv", "env", "aec_env", "par_env")
_MANY_INSIDE = ("envs", "vec_envs")


def layers_of(env: object) -> list[Any]:
    """Return an env and all that it wraps, outermost first. Of many envs, it follows the first."""
    inside = _inside(env)
    return [env, *layers_of(inside[0])] if inside else [env]


def innermost_envs(env: object) -> list[Any]:
    """Return every env that is left when all wrappers and vector envs are taken off."""
    return [core for each in _inside(env) for core in innermost_envs(each)] or [env]


def is_wrapper(layer: object) -> bool:
    """Return whether a layer wraps one env, as opposed to holding many or being an env itself."""
    return any(name in vars(layer) for name in _ONE_INSIDE)


def _inside(env: object) -> list[Any]:
    own = vars(env)  # Wrappers pass on the attributes that they lack, so `getattr` would mislead.
    one = [own[name] for name in _ONE_INSIDE if own.get(name) is not None]
    return one[:1] or [each for name in _MANY_INSIDE for each in own.get(name, ())]

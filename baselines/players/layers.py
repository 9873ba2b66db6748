"""Lists the wrappers around an env."""

from typing import Any

_INNER = ("venv", "env", "aec_env")


def layers_of(env: Any) -> list[Any]:
    """Return an env and all that it wraps, outermost first. Of many envs, it follows the first."""
    own = vars(env)  # Wrappers pass on the attributes that they lack, so `getattr` would mislead.
    inner = next((own[name] for name in _INNER if name in own), None)
    if inner is None:
        inner = next(iter(own.get("envs", ())), None)
    return [env] if inner is None else [env, *layers_of(inner)]

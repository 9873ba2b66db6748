"""The JAX env itself is tested in tests/recipes, where JAX is installed."""

import sys

import pytest

from rabs_gym import RabsError, gymnax_env


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "jax", None)
    monkeypatch.delitem(sys.modules, "rabs_gym.envs.jax_env", raising=False)
    with pytest.raises(RabsError, match=r'gymnax_env needs jax.*pip install "\.\[jax\]"'):
        gymnax_env()

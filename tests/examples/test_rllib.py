"""Needs an environment with RLlib, and fails without one: see docs/integrations.md."""

import pytest

from tests.examples.running import run_example


@pytest.mark.slow
def test_rllib_learns_on_remote_runners_and_keeps_to_the_mask(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))  # RLlib makes a folder in ~/ray_results.
    score, printed = run_example("rllib_ppo.py", "--steps 40000 --runners 2", tmp_path)
    assert "remote env runners: 2\n" in printed
    assert "refused actions: 0\n" in printed
    assert score > 0.4

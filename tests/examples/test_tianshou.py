"""Needs an environment with Tianshou, and fails without one: see docs/integrations.md."""

import pytest

from tests.examples.running import run_example


@pytest.mark.slow
def test_tianshou_learns_and_keeps_to_the_mask(tmp_path):
    score, printed = run_example("tianshou_dqn.py", "--steps 15000", tmp_path)
    assert "refused actions: 0\n" in printed
    assert score > 0.4

"""Runs the JAX recipe of the docs and the example, as a user would."""

import re

from tests.examples.running import EXAMPLES, run_example


def test_the_recipe_plays_at_random(capsys):
    page = (EXAMPLES.parent / "docs" / "integrations.md").read_text()
    exec(re.search(r"^## JAX$.*?```python\n(.*?)```", page, re.DOTALL | re.MULTILINE)[1], {})
    assert 4 < float(capsys.readouterr().out) < 7  # The optimum's return is about 40.


def test_ppo_learns_with_each_seed(tmp_path):
    _, printed = run_example("jax_ppo.py", "--steps 400000 --seeds 2 --pool 256", tmp_path)
    first, second = map(float, re.findall(r"^seed \d: ([\d.]+)", printed, re.MULTILINE))
    assert first != second and min(first, second) > 0.6

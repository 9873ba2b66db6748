import os

import pytest

from rabs_gym.baselines import evaluate
from rabs_gym.baselines.online.price import Price
from rabs_gym.support import cache


def test_what_was_used_longest_ago_goes_first(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "MOST_BYTES", 250_000)
    (tmp_path / "b").mkdir()
    for age, name in enumerate(["huge", "a", "b/part", "c", "d"]):
        (tmp_path / name).write_bytes(bytes(300_000 if name == "huge" else 100_000))
        os.utime(tmp_path / name.split("/")[0], (100 - age, 100 - age))
    cache.used(tmp_path / "d")
    cache.trim(tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a", "d"]


def test_a_fit_too_large_for_the_cache_is_still_made_only_once(tmp_path, monkeypatch):
    monkeypatch.setenv("RABS_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(cache, "MOST_BYTES", 10)
    first = evaluate("price", horizon=2, episodes=2)
    monkeypatch.setattr(Price, "make_fit", lambda *_: pytest.fail("It was fitted again."))
    assert evaluate("price", horizon=2, episodes=2).actions == first.actions
    assert not list((tmp_path / "fits").iterdir())

import pickle
import sys
from dataclasses import dataclass, replace
from functools import partial

import gymnasium as gym
import numpy as np
import pytest

from rabs_gym import RabsError, RabsNotice, Scenario, make_scenario
from rabs_gym.baselines import evaluate, load_results, save_results, suite
from rabs_gym.problem.scenarios.builder import input_files
from rabs_gym.problem.scenarios.scenario import describe
from tests.problems import commuters, drawn, write_city

MODULE = (
    "import numpy as np\ndef flat(rng, sites, horizon):\n    return np.full((horizon, 121), {})"
)


@pytest.fixture
def modules(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield
    sys.modules.pop("my_traffic", None)


def scaled(rng, sites_m, horizon, factor):
    return factor * commuters(rng, sites_m, horizon)


@pytest.mark.parametrize("model", [commuters, "tests.problems:commuters"])
def test_the_env_plays_what_the_model_draws(model):
    scenario = make_scenario(traffic=model)
    expected = commuters(np.random.default_rng(3), scenario.sites, 48)
    assert (drawn(traffic=model, seed=3).traffic == expected).all()
    assert pickle.loads(pickle.dumps(scenario)).draw(3) == drawn(traffic=model, seed=3)
    assert describe(scenario) == describe(make_scenario(traffic=commuters))
    assert scenario.name == "commuters"


def test_the_scale_is_the_typical_best_site():
    scenario = make_scenario(traffic=commuters)
    best = [scenario.draw(seed).traffic.max(axis=1).mean() for seed in range(100)]
    assert scenario.scale == pytest.approx(np.mean(best), rel=0.05)


def test_suites_are_fixed_and_apart_from_training():
    test, validation = (
        suite(traffic=commuters, split=s, episodes=5) for s in ("test", "validation")
    )
    assert list(test) == list(suite(traffic=commuters, episodes=5))
    assert len({*test, *validation, *(drawn(traffic=commuters, seed=s) for s in range(5))}) == 15


def test_a_fit_follows_a_changed_model():
    keywords = {"horizon": 6, "battery_j": 40_000, "episodes": 20}
    small, large = (
        evaluate("price", traffic=partial(scaled, factor=f), **keywords) for f in (1, 1024)
    )
    assert small.scenario["traffic"] != large.scenario["traffic"]
    assert small.actions == large.actions and small.score > 0.6


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (
            lambda rng, sites, horizon: np.ones((121, 48)),
            r"<lambda> gave.*\(48, 121\).*\(121, 48\)",
        ),
        (lambda rng, sites, horizon: np.ones((47, 121)), r"<lambda> gave.*\(47, 121\)"),
        (lambda rng, sites, horizon: None, "<lambda> gave a bad array"),
        (partial(scaled, factor=-1), "scaled gave.*negative"),
        (partial(scaled, factor=np.nan), "scaled gave.*nan"),
        (scaled, r"scaled\(rng, sites_m, horizon\) raised TypeError"),
        (lambda _, *rest: commuters(np.random.default_rng(), *rest), "randomness from rng"),
        ("nowhere:model", "traffic model nowhere:model.*No module"),
        (dict, "is a class"),
    ],
)
def test_a_bad_model_is_named(model, message):
    with pytest.raises(RabsError, match=message):
        gym.make("RabsEnv-v0", traffic=model)


def test_sigma_has_no_effect_on_it():
    with pytest.raises(RabsError, match="Drop it"):
        make_scenario(traffic=commuters, sigma=2)


def test_a_scenario_file_finds_the_module_beside_it_and_results_do_not_need_it(tmp_path, modules):
    for name, level in (("a", 7), ("b", 9)):
        (tmp_path / name).mkdir()
        (tmp_path / name / "my_traffic.py").write_text(MODULE.format(level))
        (tmp_path / name / "s.toml").write_text('format_version = 1\ntraffic = "my_traffic:flat"')
    path = tmp_path / "a" / "s.toml"
    assert input_files(path) == [path, path.with_name("my_traffic.py")]
    assert "my_traffic" not in sys.modules
    with pytest.warns(RabsNotice, match="same traffic"):
        assert make_scenario(path).scale == 7
    with pytest.raises(RabsError, match="Rename it"):
        make_scenario(tmp_path / "b" / "s.toml")
    with pytest.warns(RabsNotice, match="same traffic"):
        save_results(evaluate("stay", path, episodes=2), tmp_path / "results.json")
    del sys.modules["my_traffic"]
    assert load_results(tmp_path / "results.json")[0].scenario["traffic"]["model"] == "flat"
    assert "my_traffic" not in sys.modules


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Louder(Scenario):
    factor: float = 100.0

    def draw(self, rng):
        instance = super().draw(rng)
        return replace(instance, traffic=instance.traffic * self.factor)


def test_a_subclasss_draw_is_honoured_everywhere():
    scenario = make_scenario(Louder(factor=50), horizon=5)
    expected = drawn(horizon=5, seed=2).traffic * 50
    assert (drawn(scenario, seed=2).traffic == expected).all()
    envs = gym.make_vec("RabsEnv-v0", 3, scenario=scenario)
    envs.reset(seed=0)
    assert (envs.get_instance(2).traffic == expected).all()
    assert (suite(scenario)[0].traffic == suite(horizon=5)[0].traffic * 50).all()
    assert scenario.scale > 10 * make_scenario().scale
    assert describe(scenario) != describe(replace(scenario, factor=2))


def test_a_subclass_that_cannot_be_honoured_is_refused(tmp_path):
    class Moving(Scenario):
        def draw(self, rng):
            return replace(super().draw(rng), start_site=3)

    with pytest.raises(RabsError, match=r"Moving\.draw must return"):
        gym.make("RabsEnv-v0", scenario=Moving()).reset()
    with pytest.raises(RabsError, match="Change the Trace"):
        make_scenario(Louder(), **write_city(tmp_path))

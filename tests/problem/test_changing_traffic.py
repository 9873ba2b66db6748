"""Traffic models that change after `make_scenario`, or that never change at all."""

from dataclasses import dataclass, field

import gymnasium as gym
import numpy as np
import pytest

from rabs_gym import RabsError, RabsNotice, Scenario, make_scenario
from rabs_gym.baselines import evaluate, play, suite

pytestmark = pytest.mark.filterwarnings("error::rabs_gym.RabsNotice")

SMALL = {"sites": [(100 * i, 0) for i in range(9)], "horizon": 8, "top_k": 3}


@dataclass
class Level:
    level: float = 1.0

    def __call__(self, rng, sites_m, horizon):
        return self.level * rng.lognormal(0, 1, (horizon, len(sites_m)))


@dataclass(frozen=True, eq=False, kw_only=True)
class Subclass(Scenario):
    model: Level = field(default_factory=Level)

    def draw(self, rng):
        return self._instance(self.model(rng, self.sites, self.horizon), np.arange(self.horizon))


def as_model(model):
    return make_scenario(traffic=model, battery_j=50_000, **SMALL)


def as_subclass(model):
    return Subclass(model=model, energy=as_model(Level()).energy, **SMALL)


def priced(scenario):
    result = evaluate("price", scenario, episodes=5)
    return result.actions, result.scenario


@pytest.mark.slow
@pytest.mark.parametrize("make", [as_model, as_subclass])
def test_a_change_is_followed_and_spoils_no_cached_fit(make, tmp_path, monkeypatch):
    monkeypatch.setenv("RABS_CACHE_DIR", str(tmp_path / "clean"))
    low, high = priced(make(Level(1))), priced(make(Level(50)))
    monkeypatch.setenv("RABS_CACHE_DIR", str(tmp_path / "used"))
    scenario = make(model := Level(1))
    scale, instances = scenario.scale, suite(scenario, episodes=5)
    model.level = 50
    assert priced(scenario) == high
    assert evaluate("price", instances=instances).actions == high[0]
    assert play("price", instances[0], scenario).actions.tolist() == high[0][0]
    env = gym.make("RabsEnv-v0", scenario=scenario).unwrapped
    assert env.scenario.scale == pytest.approx(50 * scale)
    assert priced(make(Level(1))) == low


def test_a_change_during_scoring_is_refused():
    model = Level()

    def meddling(obs, mask):
        model.level = 2
        return 1

    with pytest.raises(RabsError, match="changed while it was in use"):
        evaluate(meddling, as_model(model), episodes=2)


def test_a_change_during_a_fit_is_not_cached(tmp_path, monkeypatch):
    class Drifting(Level):
        calls = 0

        def __call__(self, *arguments):
            self.calls += 1
            self.level = 1 if self.calls < 600 else 50
            return super().__call__(*arguments)

    monkeypatch.setenv("RABS_CACHE_DIR", str(tmp_path))
    with pytest.raises(RabsError, match="changed while it was in use"):
        priced(as_model(Drifting()))
    assert not list(tmp_path.rglob("*.npz"))


DAYS = np.random.default_rng(0).random((5, 8, 9))


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda rng, sites_m, horizon: DAYS[0], "the same traffic from 64 seeds"),
        (lambda rng, sites_m, horizon: DAYS[int(5 * rng.random())], "only 5 instances"),
    ],
)
def test_a_model_that_repeats_itself_gets_a_notice(model, message):
    with pytest.warns(RabsNotice, match=message):
        scenario = as_model(model)
    for each in (scenario, as_subclass(model)):
        with pytest.warns(RabsNotice, match=message):
            evaluate("stay", each, episodes=1)


@pytest.mark.parametrize("name", ["paper", "hotspots"])
def test_built_in_traffic_without_spread_gets_the_notice_too(name):
    with pytest.warns(RabsNotice, match="sigma=0"):
        first, second = suite(name, episodes=2, sigma=0)
    assert first == second

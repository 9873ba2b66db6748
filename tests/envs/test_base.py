import re
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode

from rabs_gym import EnergyModel, RabsError, RabsNotice, make_scenario
from rabs_gym.data import Trace
from tests.problems import commuters, write_city


@pytest.mark.parametrize("pool", [None, 2])
def test_a_new_scenario_applies_whole_at_the_next_reset(pool):
    other = make_scenario("hotspots", horizon=5, sigma=2, battery_j=30_000)
    env, old, new = (
        gym.make("RabsEnv-v0", scenario=s, pool=pool) for s in ("paper", "paper", other)
    )
    env.reset(seed=0), old.reset(seed=0)
    env.set_wrapper_attr("scenario", other)
    assert data_equivalence(env.step(2), old.step(2), exact=True)
    played = [[each.reset(seed=1), *map(each.step, (2, 3, 4, 5, 6))] for each in (env, new)]
    assert data_equivalence(*played, exact=True) and played[0][-1][2]


@pytest.mark.parametrize("change", [{"top_k": 3}, {"forecast": 1}, {"fleet": 2}])
def test_a_new_scenario_may_not_change_the_spaces(change):
    env = gym.make("RabsEnv-v0").unwrapped
    with pytest.raises(RabsError, match=f"{next(iter(change))}=.*spaces"):
        env.scenario = make_scenario(**change)
    assert env.scenario.name == "paper"


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_an_unknown_keyword_is_also_pythons_own_error(make):
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'") as caught:
        make("RabsEnv-v0", frameskip=1)
    assert isinstance(caught.value, RabsError)


@pytest.mark.parametrize("env_id", ["RabsEnv-v0", "RabsFleet-v0"])
@pytest.mark.parametrize("case", ["energy", "scenario", "arrays", "trace", "model", "path"])
@pytest.mark.parametrize("vector", [False, True])
def test_a_spec_loads_back_from_json(env_id, case, vector, tmp_path):
    rng, city = np.random.default_rng(0), write_city(tmp_path)
    keywords = {
        "energy": {"energy": EnergyModel(fly_w=100), "battery_j": 200_000},
        "scenario": {"scenario": make_scenario("physical"), "top_k": np.int64(3), "pool": 2},
        "arrays": {"sites": rng.random((5, 2)) * 900, "traffic": rng.random((200, 5))},
        "trace": {"scenario": make_scenario(**city)},
        "model": {"traffic": commuters},
        "path": city | {"sites": tmp_path / "sites.csv"},
    }[case]
    make = gym.make_vec if vector else gym.make
    env = make(env_id, **keywords, **{"autoreset_mode": AutoresetMode.SAME_STEP} if vector else {})
    twin = make(EnvSpec.from_json(env.spec.to_json()))
    assert twin.unwrapped.scenario.name == env.unwrapped.scenario.name
    assert data_equivalence(env.reset(seed=0), twin.reset(seed=0), exact=True)
    action = np.full(env.action_space.shape, 3)
    assert data_equivalence(env.step(action), twin.step(action), exact=True)


def test_a_spec_says_why_it_cannot_hold_a_lambda():
    env = gym.make("RabsEnv-v0", traffic=lambda *args: commuters(*args))
    with pytest.raises(RabsError, match="module:name"):
        env.spec.to_json()


@pytest.mark.parametrize("keywords", ["", "sites=[[0, 0], [9, 0]], traffic=[[1, 2]] * 200"])
def test_an_env_without_files_loads_no_reader(keywords):
    script = f"import sys, gymnasium, rabs_gym; gymnasium.make('RabsEnv-v0', {keywords})"
    listed = subprocess.check_output([sys.executable, "-c", f"{script}; print(*sys.modules)"])
    loaded = [name for name in listed.decode().split() if name.startswith("rabs_gym.data")]
    assert not [name for name in loaded if re.search("formats|traces|times|data.sites", name)]
    assert keywords or not loaded


def test_sites_from_an_array_keep_their_index_as_their_id_when_thinned():
    sites, traffic = [[0, 0], [10, 0], [500, 0]], [[1, 2, 3]] * 200
    with pytest.warns(RabsNotice, match="Kept 2 of 3"):
        assert make_scenario(sites=sites, traffic=traffic, spacing_m=100).traffic.ids == ("0", "2")


def test_sites_from_an_array_keep_the_ids_of_their_trace_when_thinned():
    sites, trace = [[0, 0], [10, 0], [500, 0]], Trace([[1, 2, 3]] * 200, ids=("2", "1", "0"))
    with pytest.warns(RabsNotice, match="Kept 2 of 3"):
        assert make_scenario(sites=sites, traffic=trace, spacing_m=100).traffic.ids == ("2", "0")

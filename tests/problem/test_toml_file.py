import gymnasium as gym
import pytest

from rabs_gym import EnergyModel, RabsError, make_scenario
from rabs_gym.baselines import evaluate
from tests.problems import write_city

CITY = """
format_version = 1
horizon = 6
sites = "data/sites.csv"
[traffic]
path = "data/trace.csv"
gaps = "error"
[energy]
battery_j = 52000
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_works_like_its_keywords_from_any_folder(tmp_path, encoding):
    keywords = write_city(tmp_path / "data") | {"battery_j": 52000}
    path = tmp_path / "town.toml"
    path.write_text(CITY, encoding=encoding)
    scenario = gym.make("RabsEnv-v0", scenario=str(path)).unwrapped.scenario
    assert scenario.name == "town"
    assert scenario.window(3) == make_scenario(**keywords).window(3)
    assert evaluate("greedy", path).checksum == evaluate("greedy", **keywords).checksum


def test_keywords_override_the_file_which_overrides_its_base(tmp_path):
    path = tmp_path / "a.toml"
    path.write_text('format_version = 1\nbase = "physical"\ntop_k = 3\n[energy]\nfly_w = 9')
    made = make_scenario(path, top_k=4)
    assert (made.horizon, made.top_k, made.energy.fly_w, made.energy.epoch_s) == (24, 4, 9, 3600)
    assert make_scenario(path, energy=EnergyModel()).energy == EnergyModel()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("horizon = 3", "format_version = 4"),
        ("format_version = 5\nnew_key = 1", "upgrade rabs-gym"),
        ("format_version = 1\nhorizen = 3", "Did you mean 'horizon'"),
        ("format_version = 1\nbattery_j = 3", r"into the \[energy\] table"),
        ("format_version = 1\n[energy]\nbatery_j = 3", "Did you mean 'battery_j'"),
        ("format_version = 1\n[sites]\npath = 'a.csv'\nid_colum = 'a'", "Did you mean 'id_column'"),
        ("format_version = 1\n[sites]\nid_column = 'a'", "Add its path"),
        ("format_version = 1\nbase = 'papr'", "Did you mean 'paper'"),
        ("format_version = 1\nhorizon = ", "not valid TOML"),
    ],
)
def test_mistakes_in_a_file_are_named(tmp_path, text, message):
    (tmp_path / "a.toml").write_text(text)
    with pytest.raises(RabsError, match=message):
        make_scenario(tmp_path / "a.toml")

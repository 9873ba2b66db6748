import numpy as np
import pytest

from rabs_gym import Instance, RabsError, RabsNotice, make_scenario
from rabs_gym.problem.scenarios.scenario import describe
from tests.problems import worked_example

SITES = "id,lon,lat\na,9.19,45.46\nb,9.2,45.46\ndepot,9.19,45.47\n"


@pytest.fixture
def city(tmp_path):
    (tmp_path / "sites.csv").write_text(SITES)
    rows = [
        f"2024-01-01 {hour:02}:00,{hour % 3 + 1},{'' if hour == 4 else 2}" for hour in range(24)
    ]
    (tmp_path / "load.csv").write_text("\n".join(["time,a,b", *rows]))
    files = {"sites": tmp_path / "sites.csv", "traffic": tmp_path / "load.csv"}
    with pytest.warns(RabsNotice):  # The depot has no traffic, and a value is missing.
        yield lambda **keywords: make_scenario("recharge", **files, horizon=6, **keywords)


@pytest.mark.parametrize("dock", ["depot", "9.19,45.47", (9.19, 45.47)])
def test_a_dock_without_traffic_becomes_one_more_site(city, dock):
    for scenario in (
        city(docks=[dock, "b"]),
        make_scenario(city(docks=[1]), docks=[(9.19, 45.47), 1]),
    ):
        assert scenario.docks == (2, 1) and scenario.site_ids[:2] == ("a", "b")
        assert np.linalg.norm(scenario.sites[2] - scenario.sites[0]) == pytest.approx(
            1111.4, abs=0.2
        )
        assert scenario._coordinates.xy[2].tolist() == [9.19, 45.47]
        assert not scenario.traffic.traffic[:, 2].any() and scenario.window(0).starts == (2,)
        assert scenario.traffic._gaps.filled[4].tolist() == [False, True, False]


def test_a_position_at_a_site_is_that_site(city):
    assert city(docks=["9.2,45.46", "b", 1]).docks == (1,)
    assert describe(make_scenario(docks=["200,0", "12"])) == describe(make_scenario(docks=[1, 12]))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({}, r"Say where yours are with docks \(--dock\)"),
        ({"docks": ["garage"]}, "neither a site's id .* Give that as lon,lat, such as 9.19,45.46"),
        ({"docks": ["9.19,95"]}, "neither a site's id"),
        ({"docks": ["45.46,9.19"]}, "No site can be served from the dock .*X is the longitude"),
        ({"docks": [7]}, "Each dock must be from 0 to 1"),
        ({"docks": "a"}, "docks must list"),
        ({"docks": ["a"], "start_site": 1, "start_battery_j": 9000}, "cannot reach a dock"),
        ({"docks": ["a"], "start_battery_j": 1e6}, "more than battery_j"),
        ({"docks": ["a"], "battery_wh": 90, "battery_j": 1e6}, "not both"),
    ],
)
def test_docks_that_cannot_work_are_refused(city, keywords, message):
    city(docks=[0])
    with pytest.raises(RabsError, match=message):
        city(**keywords)


def test_the_settings_of_docks_need_one_and_go_with_the_last():
    with pytest.raises(RabsError, match=r"charge_w \(--charge-w\) needs a dock"):
        Instance(worked_example().sites, worked_example().traffic, charge_w=5)
    for base in ("recharge", make_scenario("recharge")):
        plain = make_scenario(base, docks=(), horizon=24)
        assert not {"docks", "charge_w"} & describe(plain).keys()


def test_a_file_gives_docks_and_a_battery_in_watt_hours(tmp_path):
    text = 'format_version = 4\nbase = "recharge"\ndocks = ["60", [100, 100]]\n'
    (tmp_path / "a.toml").write_text(f"{text}[energy]\nbattery_wh = 100")
    scenario = make_scenario(tmp_path / "a.toml")
    assert (scenario.docks, scenario.energy.battery_j) == ((60, 121), 360_000)
    assert make_scenario(tmp_path / "a.toml", battery_j=4e5).energy.battery_j == 4e5
    assert make_scenario(scenario, battery_wh=50).energy.battery_j == 180_000

"""What released programs and saved files rely on. Add to these fixtures; never change them."""

import csv
import dataclasses
import importlib
import inspect
import pickle
import shutil
from pathlib import Path

import click
import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from rabs_gym import Instance, make_scenario, parallel_env
from rabs_gym.agents import load_agent
from rabs_gym.baselines import RecordShare, evaluate, load_results, play, save_results, solve, suite
from rabs_gym.cli import main
from rabs_gym.problem.scenarios.builder import KEYWORDS
from rabs_gym.wrappers import ActionRows
from tests.problems import drawn, worked_example

FIXTURES = Path(__file__).parent / "fixtures"
MODULES = [
    "rabs_gym",
    *(f"rabs_gym.{name}" for name in ("agents", "baselines", "data", "wrappers")),
]


def arguments(name, function):
    """A line for each argument, with its position if it has one and its default."""
    yield name
    for at, each in enumerate(inspect.signature(function).parameters.values()):
        place = at if each.kind is each.POSITIONAL_OR_KEYWORD else "*"
        plain = isinstance(each.default, int | float | str | None)
        default = "" if each.default is each.empty else f"={each.default!r}" if plain else "=..."
        if each.name != "self":
            yield f"{name}({place} {each.name}{default})"


def members(name, kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith("rabs_gym")]
    for member in {each for base in ours for each in (*inspect.get_annotations(base), *vars(base))}:
        value = getattr(kind, member, None)
        if inspect.isroutine(value) and hasattr(value, "__code__") and member[0] != "_":
            yield from arguments(f"{name}.{member}", value)
        elif member[0] != "_":
            yield f"{name}.{member}"


def surface():
    for module in map(importlib.import_module, MODULES):
        for short in module.__all__:
            name, value = f"{module.__name__}.{short}", getattr(module, short)
            not_built_by_users = short in (
                "Agent",
                "Backtest",
                "RabsError",
                "RabsNotice",
                "Schedule",
            )
            yield from [name] if not_built_by_users else arguments(name, value)
            yield from members(name, value) if isinstance(value, type) else ()
    yield from (f"keyword {keyword}" for keyword in KEYWORDS)
    for name in main.list_commands(click.Context(main)):
        for param in main.get_command(click.Context(main), name).params:
            choices = getattr(param.type, "choices", [""])
            yield from (f"rabs {name} {param.opts[0]} {each}".strip() for each in choices)


def test_the_public_surface_is_the_pinned_one():
    pinned, found = set((FIXTURES / "public-surface.txt").read_text().splitlines()), set(surface())
    assert not pinned - found, "These were released, and must keep working."
    assert not found - pinned, "If these are meant to be public for good, pin them."


def test_instance_v1():
    assert Instance.load(FIXTURES / "instance-v1.npz") == worked_example()


def test_instance_v2():
    pair = dataclasses.replace(worked_example(), fleet=2, start_site=(0, 2))
    assert Instance.load(FIXTURES / "instance-v2.npz") == pair


def test_instance_v3():
    late = dataclasses.replace(worked_example(), reported=worked_example().traffic[[0, 0, 1, 2]])
    assert Instance.load(FIXTURES / "instance-v3.npz") == late


def docked_and_ranged():
    radio = {"range_m": 500, "capacity": 150, "points": [(0, 9), (300, 0), (1800, 2000)]}
    docks = {"docks": (1, 0), "charge_w": 50, "reserve_j": 1, "start_battery_j": 4e4}
    return dataclasses.replace(worked_example(), **radio, **docks)


def test_instance_v4():
    assert Instance.load(FIXTURES / "instance-v4.npz") == docked_and_ranged()


def test_scenario_v4():
    made = make_scenario(FIXTURES / "scenario-v4" / "depot.toml")
    assert (made.docks, made.charge_w, made.reserve_j) == ((0, 121), 50, 1000)
    assert (made.range_m, made.capacity, made.energy.battery_j) == (300, 5000, 360_000)


def test_results_v4_load_and_give_the_same_table(tmp_path):
    (result,) = load_results(FIXTURES / "results-v4.json")
    today = evaluate("greedy", instances=[docked_and_ranged()])
    assert (result.checksum, result.actions) == (today.checksum, today.actions)
    assert result.scenario == today.scenario and result.scenario["range_m"] == 500
    save_results(result, tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_text() == (FIXTURES / "results-v4.csv").read_text()


def test_agent_v4_with_docks_still_takes_the_same_actions():
    day = make_scenario("recharge", horizon=24, battery_j=150_000)
    agent = load_agent(FIXTURES / "agent-v4-docks.npz")
    played = play(agent, day.draw(np.random.RandomState(0)), day)
    assert "".join(f"{action:x}" for action in played.actions) == "212aaa2a21a2a2a2112a3113"


def test_scenario_v3():
    scenario = make_scenario(FIXTURES / "scenario-v3" / "late.toml")
    assert (scenario.traffic, scenario.delay, scenario.horizon) == ("commute", 2, 24)


def test_scenario_v1():
    scenario = make_scenario(FIXTURES / "scenario-v1" / "town.toml")
    assert (scenario.name, scenario.forecast, scenario.energy.grasp_w) == ("town", 1, 10)
    assert scenario.window(0) == dataclasses.replace(worked_example(), hours=[8, 9, 10, 11])


@pytest.mark.filterwarnings("ignore:Kept 2 of 3 sites")
def test_scenario_v2():
    scenario = make_scenario(FIXTURES / "scenario-v2" / "town.toml")
    assert (scenario.fleet, scenario.site_ids) == (2, ("a", "c"))
    assert scenario.window(0).traffic.tolist() == [[3, 4], [30, 40]]
    assert scenario.window(0).hours.tolist() == [23, 0]


@pytest.mark.parametrize(
    ("name", "actions"),
    [
        ("agent-v1-scorer.npz", "130000002131212002113822210000023010200307123201"),
        ("agent-v1-mlp.npz", "202010101020032222202212213113300001000011000000"),
    ],
)
def test_agent_v1_still_takes_the_same_actions(name, actions):
    agent = load_agent(FIXTURES / name)
    scenario = make_scenario(forecast=agent.forecast)
    assert "".join(map(str, play(agent, drawn(), scenario).actions)) == actions


@pytest.mark.slow
def test_checkpoint_v1_goes_on_training(tmp_path):
    (tmp_path / "seed-0").mkdir()
    shutil.copy(FIXTURES / "checkpoint-v1.npz", tmp_path / "seed-0" / "checkpoint.npz")
    shutil.copy(FIXTURES / "agent-v1-scorer.npz", tmp_path / "seed-0" / "agent.npz")
    main(
        ["train", "--forecast", "2", "--steps", "61440", "--out", str(tmp_path)],
        standalone_mode=False,
    )
    events = EventAccumulator(str(tmp_path / "seed-0")).Reload().Scalars("validation/score")
    assert [event.step for event in events] == [61_440] and events[0].value > 0.89


@pytest.mark.slow
@pytest.mark.parametrize(
    ("version", "own"), [(2, ""), (3, "--delay 1"), ("4-docks", "--dock 0 --range-m 200")]
)
def test_later_checkpoints_go_on_training(version, own, tmp_path, short_validation):
    (tmp_path / "seed-0").mkdir()
    shutil.copy(FIXTURES / f"checkpoint-v{version}.npz", tmp_path / "seed-0" / "checkpoint.npz")
    flags = "--horizon 4 --network mlp --hidden-layers 1 --hidden-units 4 --learning-rate 0.01"
    line = f"train {flags} {own} --rollout-steps 32 --steps 96 --out"
    main([*line.split(), str(tmp_path)], standalone_mode=False)
    events = EventAccumulator(str(tmp_path / "seed-0")).Reload().Scalars("validation/score")
    assert [event.step for event in events] == [64, 96]  # The first rebuilds the missing agent.


def test_agent_v2_still_takes_the_same_actions():
    four = dataclasses.replace(drawn(), fleet=4, top_k=16)
    actions = play(load_agent(FIXTURES / "agent-v2.npz"), four, "fleet").actions
    assert actions[8:12].tolist() == [[7, 0, 0, 2], [2, 0, 0, 4], [2, 4, 6, 3], [2, 6, 17, 1]]
    assert "".join(map(str, actions[:2].ravel())) == "13110362"


def test_agent_v3_still_takes_the_same_actions():
    sites = [(400 * (i % 3), 400 * (i // 3)) for i in range(9)]
    town = make_scenario("commute", sites=sites, horizon=36, battery_j=220_000, top_k=5)
    played = play(load_agent(FIXTURES / "agent-v3.npz"), town.draw(np.random.RandomState(0)), town)
    assert "".join(map(str, played.actions)) == "110000111624113111011111211002113113"


def test_agent_v3_with_an_lstm_still_takes_the_same_actions():
    day = make_scenario(horizon=24, battery_j=170_000, top_k=3)
    agent = load_agent(FIXTURES / "agent-v3-lstm.npz")
    played = play(agent, day.draw(np.random.RandomState(0)), day)
    assert "".join(map(str, played.actions)) == "000000000000002200000011"


@pytest.mark.parametrize(
    ("name", "settings", "actions"),
    [
        ("rows", {"forecast": 2}, "111000000112241210111110100000"),
        (
            "rows-memory",
            {"delay": 1, "fleet": 2, "docks": (0,), "charge_w": 300.0},
            "334433112244224214311111134134311411141111005533005544315511",
        ),
        ("wrapped", {"forecast": 2, "wrapper": ActionRows}, "111000000112241210111110100000"),
    ],
)
def test_agent_v4_still_takes_the_same_actions(name, settings, actions):
    sites, settings = [(400 * (i % 3), 400 * (i // 3)) for i in range(9)], dict(settings)
    wrapper, agent = settings.pop("wrapper", None), load_agent(FIXTURES / f"agent-v4-{name}.npz")
    town = make_scenario(sites=sites, horizon=30, battery_j=150_000, top_k=3, **settings)
    played = play(agent, town.draw(np.random.RandomState(0)), town, wrapper=wrapper)
    assert "".join(map(str, np.ravel(played.actions))) == actions


@pytest.mark.slow
def test_checkpoint_v4_of_rows_goes_on_training(tmp_path, short_validation):
    (tmp_path / "seed-0").mkdir()
    shutil.copy(FIXTURES / "checkpoint-v4-rows.npz", tmp_path / "seed-0" / "checkpoint.npz")
    flags = "--horizon 4 --network rows --hidden-units 4 --learning-rate 0.01 --delay 1"
    line = f"train {flags} --rollout-steps 32 --steps 96 --out"
    main([*line.split(), str(tmp_path)], standalone_mode=False)
    events = EventAccumulator(str(tmp_path / "seed-0")).Reload().Scalars("validation/score")
    assert [event.step for event in events] == [64, 96]


def test_results_v2_load_and_give_the_same_table(tmp_path):
    (result,) = load_results(FIXTURES / "results-v2.json")
    assert result.central and (result.served, result.lost) == ([130], [130])
    assert result.actions == [[[2, 2], [1, 1], [2, 2], [0, 0]]]
    save_results(result, tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_text() == (FIXTURES / "results-v2.csv").read_text()


def test_results_v3_load_and_give_the_same_table(tmp_path):
    (result,) = load_results(FIXTURES / "results-v3.json")
    assert result.memory and result.per_rabs and not result.central
    assert result.actions == [[[1, 1]] * 4]
    save_results(result, tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_text() == (FIXTURES / "results-v3.csv").read_text()


def test_results_v1_load_and_give_the_same_table(tmp_path):
    greedy, fixed = results = load_results(FIXTURES / "results-v1.json")
    assert (greedy.policy, fixed.policy, fixed.hindsight) == ("greedy", "fixed-cell", True)
    today = evaluate("greedy", "physical", episodes=3)
    assert (greedy.checksum, greedy.actions) == (today.checksum, today.actions)
    assert greedy.shares == pytest.approx(today.shares)
    save_results(results, tmp_path / "a.csv")
    tables = [
        path.read_text().splitlines() for path in (FIXTURES / "results-v1.csv", tmp_path / "a.csv")
    ]
    for old, new in zip(*map(csv.DictReader, tables), strict=True):
        assert old.items() <= new.items()


def loosely(value):
    """Floats become arrays, which compare without the last bits that differ between processors."""
    if isinstance(value, dict):
        return {key: loosely(each) for key, each in value.items()}
    if isinstance(value, tuple):
        return tuple(map(loosely, value))
    return np.array(value) if isinstance(value, float) else value


@pytest.mark.skipif(np.__version__ < "2", reason="NumPy 2 wrote the arrays.")
def test_envs_that_a_user_pickled_go_on_with_their_episodes():
    values = pickle.loads((FIXTURES / "values-v2.pickle").read_bytes())
    small = {"sites": worked_example().sites, "horizon": 4, "top_k": 2}
    twins = {
        "single": (RecordShare(gym.make("RabsEnv-v0", **small, pool=2)), 2),
        "fleet": (gym.make("RabsFleet-v0", **small, fleet=2), [2, 3]),
        "vector": (gym.make_vec("RabsEnv-v0", 2, **small), np.array([2, 3])),
        "parallel": (parallel_env(**small, fleet=2), {"rabs_0": 2, "rabs_1": 3}),
    }
    for name, (twin, action) in twins.items():
        twin.reset(seed=1), twin.step(action)
        for _ in range(3):
            assert data_equivalence(*(loosely(env.step(action)) for env in (values[name], twin)))
        assert data_equivalence(values[name].reset(), twin.reset())
    today, kept = make_scenario("fleet", **small, fleet=2).draw(1), values["instance"]
    assert kept == dataclasses.replace(today, traffic=kept.traffic)
    assert kept.traffic == pytest.approx(today.traffic)
    assert values["seen"].rabs == 1
    result = evaluate("stay", "fleet", episodes=2, **small, fleet=2)
    assert values["result"].score == pytest.approx(result.score)


@pytest.mark.skipif(np.__version__ < "2", reason="NumPy 2 wrote the arrays.")
def test_values_that_a_user_pickled_still_load():
    values = pickle.loads((FIXTURES / "values-v1.pickle").read_bytes())
    assert values["instance"] == worked_example() and values["plan"] == solve(worked_example())
    assert values["trajectory"].served == 300 and values["estimate"].high == 2
    assert values["result"].score == evaluate("greedy", instances=[worked_example()]).score
    assert values["sites"].ids == ("a", "b", "c")
    assert values["trace scenario"].draw(0).traffic.tolist() == [[90, 10, 20], [40, 70, 75]]
    assert values["suite"][1] == suite("hotspots", sites=worked_example().sites, horizon=4)[1]

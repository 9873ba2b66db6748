import sys

import gymnasium as gym
import numpy as np
import pytest
import torch
from click.testing import CliRunner

from rabs_gym import RabsError, make_scenario
from rabs_gym.agents import Hyperparameters, load_agent, train
from rabs_gym.agents.training.algorithms import build
from rabs_gym.agents.training.runs import Run
from rabs_gym.baselines import evaluate, play, suite
from rabs_gym.cli import main
from rabs_gym.support import files
from rabs_gym.wrappers import ActionRows, MaskInObservation, ShapedReward, SiteRows

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("short_validation")]

SITES = [(x, y) for x in range(0, 800, 200) for y in range(0, 600, 200)]
TOWN = {"sites": SITES, "top_k": 3, "horizon": 12, "battery_j": 50_000}
DOCKS = {"docks": (0,), "charge_w": 300.0}
KINDS = [{}, {"forecast": 2}, {"delay": 2}, DOCKS, {"fleet": 2}, {"fleet": 2, "delay": 1} | DOCKS]
FEW = {"split": "validation", "episodes": 10}
ROWS, MLP = (Hyperparameters(network=name, rollout_steps=96) for name in ("rows", "mlp"))


def doubled(env):
    space = gym.spaces.Box(-2000, 2000, env.observation_space.shape)
    return gym.wrappers.TransformObservation(env, lambda obs: 2 * obs, space)


def go_or_sleep(env):
    return gym.wrappers.TransformAction(env, lambda go: 2 * go, gym.spaces.Discrete(2))


def trained(out, kind=None, **keywords):
    keywords = {"steps": 192, "hyperparameters": MLP} | keywords
    return train(out=out, **TOWN | (kind or {}), **keywords)


@pytest.mark.parametrize("kind", KINDS)
def test_rows_train_on_every_kind_of_scenario_as_they_do_through_the_wrapper(kind, tmp_path):
    native = trained(tmp_path / "native", kind, hyperparameters=ROWS)
    wrapped = trained(tmp_path / "wrapped", kind, hyperparameters=ROWS, wrapper=ActionRows)
    for name, values in native._weights.items():
        np.testing.assert_allclose(values, wrapped._weights[name], atol=1e-4)
    result = evaluate(native, **TOWN | kind, **FEW)
    assert result.actions == evaluate(wrapped, wrapper=ActionRows, **TOWN | kind, **FEW).actions
    assert result.memory == ("delay" in kind) and result.refused_rate == 0 < result.score
    for name in ("agent", "checkpoint"):
        path = tmp_path / "native" / "seed-0" / f"{name}.npz"
        assert files.load_arrays(path, name, 4)[0]["format_version"] == 4


def test_an_agent_scores_rows_as_the_network_that_learnt_them(tmp_path):
    agent, town = trained(tmp_path, hyperparameters=ROWS, steps=96), make_scenario(**TOWN)
    run = Run(folder=tmp_path, scenario=town, algorithm="maskable-ppo", steps=1, seed=0, given=ROWS)
    network = build(run).policy.mlp_extractor
    network.rows.load_state_dict({key: torch.tensor(each) for key, each in agent._weights.items()})
    obs, rows = (
        f(gym.make_vec("RabsEnv-v0", 4, **TOWN)).reset(seed=0)[0]
        for f in (lambda env: env, ActionRows)
    )
    expected = network.forward_actor(torch.tensor(rows)).detach().numpy()
    assert np.ptp(expected, axis=1).all()
    np.testing.assert_allclose(agent._scores(obs), expected, atol=1e-6)


def test_rows_learn_to_beat_a_simple_rule(tmp_path):
    settings = Hyperparameters(network="rows", rollout_steps=1536, batch_size=256)
    agent = train(steps=40_000, hyperparameters=settings, out=tmp_path)
    assert evaluate(agent, **FEW).score > evaluate("greedy", **FEW).score + 0.05


def test_rows_with_memory_take_the_delay_of_the_scenario_that_they_play(tmp_path):
    trained(tmp_path, {"delay": 2}, hyperparameters=ROWS)
    later = make_scenario(**TOWN | {"horizon": 30, "battery_j": 2e5}, delay=5)
    agent = load_agent(tmp_path, scenario=later)
    plain, rows = (f(gym.make("RabsEnv-v0", scenario=later)) for f in (gym.Wrapper, ActionRows))
    shown = [(plain.reset(seed=0)[0], rows.reset(seed=0)[0])]
    shown += [(plain.step(1)[0], rows.step(1)[0]) for _ in range(29)]
    for obs, table in shown:
        np.testing.assert_array_equal(agent._row_maker.observe(obs[None])[0], table)
    with pytest.raises(RabsError, match="does not follow"):
        agent(shown[5][0], np.ones(5))


@pytest.mark.parametrize("kind", [{}, {"fleet": 2}, DOCKS])
def test_the_public_shaped_reward_is_that_of_training(kind, tmp_path):
    def run(wrapper):
        fields = {"algorithm": "ppo", "steps": 1, "seed": 0, "given": MLP, "wrapper": wrapper}
        envs = build(Run(folder=tmp_path, scenario=make_scenario(**TOWN | kind), **fields)).env
        envs.reset()
        return [envs.step(each)[1] for each in np.random.default_rng(0).integers(5, size=(30, 8))]

    np.testing.assert_allclose(run(None), run(lambda env: env), atol=1e-5)


def test_an_agent_is_never_scored_without_its_wrapper(tmp_path):
    agent, (instance,) = trained(tmp_path, wrapper=doubled), suite(make_scenario(**TOWN), "test", 1)
    assert agent.wrapper == "doubled"
    assert evaluate(agent, wrapper=doubled, **TOWN, **FEW).score > 0
    for scoring in (lambda: evaluate(agent, **TOWN, **FEW), lambda: play(agent, instance)):
        with pytest.raises(RabsError, match="wrapper doubled, and cannot play without it"):
            scoring()
    with pytest.raises(RabsError, match="needs the layers"):
        evaluate(agent, wrapper=lambda env: env, **TOWN, **FEW)
    with pytest.raises(RabsError, match="takes observations of shape"):
        evaluate(agent, wrapper=lambda env: doubled(SiteRows(env)), **TOWN, **FEW)


def test_a_wrapped_run_resumes_exactly_and_only_with_its_wrapper(tmp_path):
    whole = trained(tmp_path / "whole", wrapper=SiteRows, steps=288)
    with pytest.warns(match="paused"):
        trained(tmp_path / "parts", wrapper=SiteRows, steps=288, time_limit_s=0)
    parts = trained(tmp_path / "parts", wrapper=SiteRows, steps=288)
    assert parts.training["validation_curve"] == whole.training["validation_curve"]
    np.testing.assert_equal(parts._weights, whole._weights)
    for other in (None, doubled):
        with pytest.raises(RabsError, match="holds a run with wrapper"):
            trained(tmp_path / "parts", wrapper=other)


@pytest.mark.parametrize("algorithm", ["ppo", "dqn"])
def test_a_wrapper_may_change_the_actions(algorithm, tmp_path):
    agent = trained(
        tmp_path, wrapper=go_or_sleep, algorithm=algorithm, hyperparameters=None, steps=1
    )
    result = evaluate(agent, wrapper=go_or_sleep, **TOWN, **FEW)
    assert set(np.ravel(result.actions)) <= {0, 2}


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"wrapper": 3}, "must be a function"),
        ({"wrapper": "nowhere:wrap"}, "Cannot load the wrapper"),
        ({"wrapper": MaskInObservation}, "must give a Box"),
        ({"wrapper": ShapedReward}, "shaped already"),
        ({"wrapper": go_or_sleep}, "not their mask"),
        ({"wrapper": doubled, "algorithm": "recurrent-ppo"}, "own observations"),
        ({"wrapper": doubled, "hyperparameters": Hyperparameters(network="scorer")}, "own obs"),
        ({"wrapper": SiteRows, "hyperparameters": ROWS}, "a row for each"),
        ({"wrapper": lambda env: gym.wrappers.TransformReward(env, len)}, "training: TypeError"),
        ({"algorithm": "dqn", "hyperparameters": Hyperparameters(network="rows")}, "Only maskable"),
        ({"hyperparameters": Hyperparameters(network="rows", hidden_layers=2)}, "the rows network"),
    ],
)
def test_what_cannot_train_is_refused(keywords, message, tmp_path):
    with pytest.raises(RabsError, match=message):
        trained(tmp_path, **keywords)


def test_the_commands_train_and_score_through_a_named_wrapper(tmp_path, monkeypatch):
    def rabs(line):
        return CliRunner().invoke(main, f"{line} --horizon 4", catch_exceptions=False)

    monkeypatch.chdir(tmp_path)
    (tmp_path / "my_view.py").write_text("from rabs_gym.wrappers import SiteRows as wrap")
    done = rabs("train --wrapper my_view:wrap --steps 32 --rollout-steps 32 --out mine")
    assert done.exit_code == 0
    del sys.modules["my_view"]
    assert "--wrapper my_view:wrap" in load_agent("mine").training["command"]
    refused = rabs("benchmark --policy mine --episodes 5")
    assert refused.exit_code == 1 and "my_view:wrap" in refused.stderr
    assert "my_view" not in sys.modules
    assert (
        rabs("benchmark --policy mine --policy stay --episodes 5 --wrapper my_view:wrap").exit_code
        == 0
    )
    assert "takes module:name" in rabs("train --wrapper my_view.py").stderr

from dataclasses import replace

import numpy as np
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from rabs_gym import RabsError, make_scenario
from rabs_gym.agents import Hyperparameters, RabsVecEnv, load_agent
from rabs_gym.agents.training import algorithms
from rabs_gym.agents.training.loop import train_in_rounds as train
from rabs_gym.agents.training.runs import Run
from rabs_gym.baselines import evaluate

SCENARIO = make_scenario(horizon=12, battery_j=84_000)


def run_in(folder, **changes):
    settings = {"algorithm": "maskable-ppo", "steps": 36_000, "seed": 0} | changes
    return Run(folder=folder, scenario=SCENARIO, **settings)


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["maskable-ppo", "ppo", "dqn"])
def test_each_algorithm_learns_logs_and_keeps_its_best_agent(algorithm, tmp_path):
    train(run_in(tmp_path, algorithm=algorithm, steps=20_000 if algorithm == "dqn" else 60_000))
    logged = [
        event.value
        for event in EventAccumulator(str(tmp_path)).Reload().Scalars("validation/score")
    ]
    agent = load_agent(tmp_path)
    assert [score for _, score in agent.training["validation_curve"]] == pytest.approx(logged)
    assert max(logged) > max(logged[0], 0.8)
    assert evaluate(agent, SCENARIO, split="validation").score == pytest.approx(max(logged))


@pytest.mark.slow
def test_an_interrupted_run_ends_exactly_like_an_unbroken_one(tmp_path):
    def interrupt(steps):
        if steps > 15_000:
            raise KeyboardInterrupt

    whole, broken = run_in(tmp_path / "whole"), run_in(tmp_path / "broken")
    train(whole)
    with pytest.raises(KeyboardInterrupt):
        train(broken, on_step=interrupt)
    train(broken, time_limit_s=0)
    assert broken.load_checkpoint()[0]["legs"] == 2
    train(broken)
    np.testing.assert_equal(broken.load_checkpoint(), whole.load_checkpoint())
    assert broken.kept_agent().training == whole.kept_agent().training


@pytest.mark.slow
def test_a_restart_gives_in_one_run_what_extending_a_finished_run_gives(tmp_path, short_validation):
    def weights(name, steps, **changes):
        given = Hyperparameters(rollout_steps=48, **changes)
        train(run := run_in(tmp_path / name, steps=steps, given=given))
        return run.load_checkpoint()[1]["policy/value_net.weight"].tolist()

    weights("extended", 100)
    assert weights("extended", 230) == weights("one", 230, restart_at=100) != weights("plain", 230)


def test_a_folder_with_other_settings_or_another_agent_is_left_alone(tmp_path):
    run = run_in(tmp_path / "run")
    run.save_checkpoint({"steps": 0, "legs": 0, "best": None}, {})
    with pytest.raises(RabsError, match=r"sigma=1\.3, not 2\.0"):
        train(replace(run, scenario=make_scenario(SCENARIO, sigma=2)))
    load_agent("paper").save(tmp_path / "agent.npz")
    with pytest.raises(RabsError, match="already holds an agent"):
        train(run_in(tmp_path))


def test_reward_shaping_shifts_every_policys_return_alike(tmp_path):
    def returns(envs, action):
        envs.seed(0), envs.reset()
        return sum(envs.step(np.full(4, action))[1] for _ in range(12))

    plain = RabsVecEnv(4, SCENARIO)
    shaped = algorithms._ShapedEnvs(RabsVecEnv(4, SCENARIO), run_in(tmp_path))
    shifts = [returns(shaped, action) - returns(plain, action) for action in (0, 1, 2, 5)]
    np.testing.assert_allclose(shifts, [shifts[0]] * 4, atol=1e-4)

import numpy as np
import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from rabs_gym import RabsError, RabsNotice
from rabs_gym.agents import Hyperparameters, load_agent, train
from rabs_gym.agents.training.best_agent import BestAgent
from rabs_gym.baselines import evaluate
from tests.problems import write_city

pytestmark = pytest.mark.usefixtures("short_validation")
QUICK = {"horizon": 4, "steps": 96, "hyperparameters": Hyperparameters(rollout_steps=32)}


def test_a_paused_call_goes_on_and_reports(tmp_path):
    with pytest.warns(RabsNotice, match="paused"):
        paused = train(out=tmp_path, time_limit_s=0, **QUICK)
    assert (paused.training["run"]["steps"], paused.training["run"]["steps_asked"]) == (32, 96)
    reports = []
    agent = train(out=tmp_path, progress=lambda *counts: reports.append(counts), **QUICK)
    assert agent.training == load_agent(tmp_path).training
    assert agent.training["run"]["hyperparameters"]["rollout_steps"] == 32
    assert 32 < reports[0][0] < 64 and reports[-1] == (96, 96)


def test_a_trained_agent_scores_what_it_did_in_validation(tmp_path):
    # It stays quick, so that training and scoring are also tried on the oldest declared versions.
    agent = train(out=tmp_path, **QUICK)
    result = evaluate(agent, horizon=4, split="validation", episodes=20)
    assert result.score == pytest.approx(agent.training["validation_score"]) and result.score > 0


def test_an_earlier_legs_agent_says_how_far_its_run_went(tmp_path, monkeypatch):
    validate, scores = BestAgent._validate, iter([0.9, 0.5, 0.6])

    def rigged(self, agent):
        result = validate(self, agent)
        agent.training["validation_score"] = next(scores)
        return result

    monkeypatch.setattr(BestAgent, "_validate", rigged)
    record = train(out=tmp_path, **QUICK).training
    assert (record["steps"], record["run"]["steps"], record["validation_score"]) == (32, 96, 0.9)


def test_an_agent_records_the_hours_of_its_trace(tmp_path):
    record = train(out=tmp_path / "run", **QUICK | write_city(tmp_path)).training
    assert record["traces"][0]["seen"] == 60


def test_the_log_has_each_rounds_score_and_the_learners_own_values(tmp_path):
    curve = train(out=tmp_path, **QUICK).training["validation_curve"]
    log = EventAccumulator(str(tmp_path / "seed-0")).Reload()
    logged = [[event.step, event.value] for event in log.Scalars("validation/score")]
    np.testing.assert_allclose(logged, curve, rtol=1e-6)
    tags = log.Tags()["scalars"]
    assert {"train/loss", "train/approx_kl"} <= set(tags) and "time/iterations" not in tags


def test_a_run_of_another_release_is_kept_and_goes_on(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        for module in ("rabs_gym", "rabs_gym.agents.training.best_agent"):
            patch.setattr(f"{module}.__version__", "0.0.1")
        train(out=tmp_path, **QUICK)
    assert train(out=tmp_path, **QUICK).training["rabs-gym"] == "0.0.1"
    curve = train(out=tmp_path, **QUICK | {"steps": 128}).training["validation_curve"]
    assert [steps for steps, _ in curve] == [32, 64, 96, 128]


def test_the_callers_pytorch_settings_are_put_back(tmp_path):
    before = torch.get_num_threads()
    torch.set_num_threads(2)
    try:
        with torch.no_grad():
            train(out=tmp_path, **QUICK)
        assert torch.get_num_threads() == 2
    finally:
        torch.set_num_threads(before)


@pytest.mark.slow
def test_a_lambda_trains_in_workers_as_it_does_here(tmp_path):
    settings = QUICK | {"steps": 32, "traffic": lambda rng, xy, n: rng.pareto(3, (n, len(xy)))}
    first, second = train(out=tmp_path / "many", seed=[3, 5], workers=2, **settings)
    assert (first.seed, second.seed) == (3, 5)
    np.testing.assert_equal(
        train(out=tmp_path / "one", seed=5, **settings)._weights, second._weights
    )


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["maskable-ppo", "dqn"])
def test_a_plain_mlp_learns(algorithm, tmp_path):
    problem = {"horizon": 12, "battery_j": 84_000}
    own = {} if algorithm == "dqn" else {"rollout_steps": 1200, "batch_size": 200}
    chosen = Hyperparameters(network="mlp", hidden_units=32, hidden_layers=1, **own)
    agent = train(
        algorithm=algorithm, steps=24_000, hyperparameters=chosen, out=tmp_path, **problem
    )
    assert agent._weights["0.weight"].shape == (32, 44) and len(agent._weights) == 4
    ours, chance = (
        evaluate(each, split="validation", episodes=50, **problem) for each in (agent, "random")
    )
    assert ours.score > chance.score + 0.15


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"learning_rate": 0.1}, r"Hyperparameters\(learning_rate"),
        ({"hyperparameters": {"gamma": 0.9}}, "must be a rabs_gym.agents.Hyperparameters"),
        ({"step": 5}, "Did you mean 'steps'"),
        ({"seed": [1, 1]}, "each only once"),
        ({"pool": 0}, "pool must be at least 1"),
        ({"hyperparameters": Hyperparameters(rollout_steps=10**9)}, "rollout_steps.* too large"),
    ],
)
def test_bad_arguments_are_refused_before_anything_is_written(arguments, message, tmp_path):
    with pytest.raises(RabsError, match=message):
        train(out=tmp_path / "run", **arguments)
    assert not list(tmp_path.iterdir())


def test_a_run_that_diverges_says_so(tmp_path):
    chosen = Hyperparameters(rollout_steps=32, entropy=1e300)
    with pytest.raises(RabsError, match="diverged"):
        train(out=tmp_path, **QUICK | {"hyperparameters": chosen})


def test_train_gives_a_notice_where_staying_put_is_already_the_best(tmp_path):
    flat = {"sites": [(0, 0), (500, 0)], "traffic": [[9, 1]] * 400, "horizon": 2, "steps": 4}
    with pytest.warns(RabsNotice, match="Staying put already scores 1.000 on 20 validation"):
        train(out=tmp_path, hyperparameters=Hyperparameters(rollout_steps=4), **flat)

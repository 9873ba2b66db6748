import gymnasium as gym
import pytest
import torch

from rabs_gym.baselines import evaluate
from tests.examples.running import import_example, run_example


@pytest.fixture
def example(monkeypatch):
    return import_example("hindsight", monkeypatch)


@pytest.mark.slow
def test_two_rounds_of_labels_beat_the_best_policy_without_a_forecast(tmp_path):
    score, printed = run_example("hindsight.py", "--rounds 2 --num-envs 40", tmp_path)
    assert score > 0.91  # `online-dp` gets 0.89.
    assert "3,840 labels" in printed


def test_pooling_has_the_values_and_gradients_of_a_plain_maximum(example):
    torch.manual_seed(0)
    senders, receivers = torch.rand(2, 5, 2), torch.rand(2, 3, 2)
    messages, cost = (torch.rand(2, rows, 4, requires_grad=True) for rows in (5, 1))
    distances = (receivers[:, :, None] - senders[:, None]).norm(dim=3, keepdim=True)
    plain = (messages[:, None] - cost[:, None] * distances).amax(2)
    pooled = example.pool(messages, senders, receivers, cost)
    torch.testing.assert_close(pooled, plain)
    gradients = (torch.autograd.grad(each.sum(), (messages, cost)) for each in (pooled, plain))
    torch.testing.assert_close(*gradients)


@pytest.mark.slow
def test_each_round_labels_new_episodes_and_its_regret_is_what_the_learner_lost(example):
    torch.manual_seed(0)
    net, scenario = example.Network(), example.SCENARIO
    envs = gym.make_vec("RabsEnv-v0", 1, scenario=scenario)
    env = gym.make("RabsEnv-v0", scenario=scenario)
    envs.reset(seed=0)
    env.reset(seed=0)
    for _ in range(2):
        _, _, values, regret = example.play_and_label(net, envs)
        env.reset()
        result = evaluate(net.act, scenario, instances=[env.unwrapped.instance], batched=True)
        assert values[0].max().item() * scenario.scale == pytest.approx(result.optimum[0])
        assert regret * scenario.scale == pytest.approx(result.optimum[0] - result.served[0])

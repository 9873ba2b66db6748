import gymnasium as gym
import numpy as np
import pytest
import torch

from rabs_gym import RabsError
from rabs_gym.agents import load_agent
from rabs_gym.agents.inference.features import SIZES, featurize
from rabs_gym.agents.sb3.networks import Scorer
from rabs_gym.baselines import evaluate, play
from rabs_gym.envs.interface import Interface
from rabs_gym.support import files
from tests.problems import SCENARIOS, drawn


def test_the_auckland_agent_holds_none_of_the_data():
    agent, paper = load_agent("auckland"), load_agent("paper")
    shapes = [{name: each.shape for name, each in one._weights.items()} for one in (agent, paper)]
    assert shapes[0] == shapes[1]
    (hours,) = agent.training["traces"]
    assert "marks" not in hours and not hours["sites"] and len(str(agent._header)) < 2000


def test_the_auckland_agent_is_still_kept_off_its_training_hours():
    with pytest.raises(RabsError, match="share hours with them"):
        evaluate(load_agent("auckland"), "auckland", horizon=7000, battery_j=5e7)


@pytest.mark.parametrize("scenario", [*SCENARIOS, "auckland", "commute"])
def test_an_agent_in_the_env_acts_as_it_does_when_scored(scenario):
    agent, env = load_agent(scenario), gym.make("RabsEnv-v0", scenario=scenario)
    (obs, info), ended = env.reset(seed=0), False
    while not ended:
        obs, _, ended, _, info = env.step(agent(obs, info["action_mask"]))
        assert not info["refused"]
    assert env.unwrapped.actions == play(agent, drawn(scenario), scenario).actions.tolist()
    assert f"--scenario {scenario}" in agent.training["command"]
    assert agent.training["validation_score"] > (0.84 if scenario == "commute" else 0.85)


def test_numpy_and_pytorch_score_alike_and_batches_equal_single_calls():
    agent, envs = load_agent("forecast"), gym.make_vec("RabsEnv-v0", 20, scenario="forecast")
    obs, masks = envs.reset(seed=0)[0], envs.action_masks()
    network = Scorer(SIZES, 0.0)
    network.load_state_dict(
        {key: torch.tensor(agent._weights[key]) for key in network.state_dict()}
    )
    scores = network(torch.tensor(featurize(obs, Interface(8, 6), endgame=True))).detach().numpy()
    np.testing.assert_allclose(agent._scores(obs), scores, rtol=1e-3, atol=1e-3)
    assert agent(obs, masks).tolist() == list(map(agent, obs, masks))


def test_an_agent_that_does_not_fit_is_refused_with_both_settings():
    with pytest.raises(RabsError, match=r"top_k=8, forecast=6.*top_k=8, forecast=0"):
        evaluate(load_agent("forecast"), "paper")
    obs, info = gym.make("RabsEnv-v0", top_k=3).reset()
    with pytest.raises(RabsError, match=r"top_k=8, forecast=0.*top_k=3, forecast=0"):
        load_agent("paper")(obs, info["action_mask"])


def test_what_is_not_an_agent_is_refused(tmp_path):
    with pytest.raises(RabsError, match="The shipped ones are: paper"):
        load_agent("papr")
    with pytest.raises(RabsError, match="holds pickles"):
        load_agent(tmp_path / "model.zip")
    agent = load_agent("paper")
    for weights, message in (
        (agent._weights | {"state.bias": np.zeros(3)}, "damaged"),
        (agent._weights | {"state.bias": np.full(64, np.nan)}, "finite score"),
    ):
        files.save_arrays(tmp_path / "a.npz", "agent", 1, agent._header, weights)
        with pytest.raises(RabsError, match=message):
            load_agent(tmp_path / "a.npz")


def test_a_training_folder_is_never_mistaken_for_a_shipped_agent(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    load_agent("forecast").save("paper/seed-0/agent.npz")
    with pytest.raises(RabsError, match="names both"):
        load_agent("paper")
    assert load_agent("./paper").forecast == 6

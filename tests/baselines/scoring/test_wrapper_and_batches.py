import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers

from rabs_gym import RabsError, RabsNotice
from rabs_gym.agents import load_agent
from rabs_gym.baselines import evaluate, play, suite
from rabs_gym.wrappers import MaskInObservation
from tests.problems import drawn

pytestmark = pytest.mark.filterwarnings("error::rabs_gym.RabsNotice")

AGENT = load_agent("paper")


def disguise(env):
    env = wrappers.TransformObservation(env, lambda obs: -obs, None)
    return wrappers.TransformReward(wrappers.TransformAction(env, lambda a: 9 - a, None), np.sign)


def disguised(obs, mask):
    return 9 - AGENT(-obs, mask)


class DropsOptions(gym.Wrapper):
    def reset(self, **_):
        self.env.reset()
        return self.env.reset(seed=0)


class ResetsAtOnce(gym.Wrapper):
    def step(self, action):
        obs, reward, terminated, truncated, info = self.env.step(action)
        return self.env.reset()[0] if terminated or truncated else obs, reward, False, False, info


class Repeats(gym.Wrapper):
    def step(self, action):
        for _ in range(5):
            if (outcome := self.env.step(action))[2]:
                break
        return outcome


class Idles(gym.Wrapper):
    def step(self, action):
        return None, 0, False, False, {}


class Swaps(gym.Wrapper):
    def reset(self, **_):
        return self.env.reset(options={"instance": drawn()})


@pytest.mark.parametrize("batched", [False, True])
@pytest.mark.parametrize("outer", [lambda env: env, DropsOptions, ResetsAtOnce, wrappers.Autoreset])
def test_the_score_through_wrappers_is_that_of_the_raw_traffic(outer, batched):
    result = evaluate(disguised, episodes=3, wrapper=lambda e: outer(disguise(e)), batched=batched)
    plain = evaluate(AGENT, episodes=3)
    assert (result.actions, result.score) == (plain.actions, plain.score)


def test_skipped_frames_count_as_the_env_played_them():
    choices = iter([1, 0] * 5)
    played = play(lambda obs, mask: next(choices), drawn(), wrapper=Repeats)
    assert played.actions.tolist() == (([1] * 5 + [0] * 5) * 5)[:48]


def test_an_episode_that_is_cut_short_sleeps_to_the_horizon():
    with pytest.warns(RabsNotice, match="before the horizon"):
        result = evaluate(lambda *_: 1, episodes=2, wrapper=lambda e: wrappers.TimeLimit(e, 3))
    first = suite()[0]
    assert result.served[0] == pytest.approx(first.traffic[:3, first.start].sum())
    assert (result.optimum == evaluate("stay", episodes=2).optimum).all()


def test_statistics_that_are_not_those_of_training_get_a_notice():
    with pytest.warns(RabsNotice, match="NormalizeObservation goes on learning"):
        evaluate(lambda *_: 0, episodes=1, wrapper=wrappers.NormalizeObservation)


@pytest.mark.parametrize(
    ("policy", "wrapper", "message"),
    [
        (AGENT, lambda env: ResetsAtOnce(wrappers.TimeLimit(env, 5)), "epoch 5.*a single time"),
        (AGENT, Swaps, "swapped the instance"),
        (lambda *_: 0, Idles, "did not end"),
        (AGENT, lambda env: gym.make("RabsEnv-v0"), "the one env that it is given"),
        (AGENT, lambda env: None, "returned None"),
        (AGENT, wrappers.TimeLimit, "raised TypeError"),
        (AGENT, "wrap", "must be a function"),
        (lambda *_: 10, gym.Wrapper, "instance 0, epoch 0: 10 is not an action"),
        (lambda *_: 1 / 0, gym.Wrapper, "policy raised ZeroDivisionError on instance 0"),
        ("price", disguise, "reads no observations"),
    ],
)
def test_what_cannot_be_scored_is_refused(policy, wrapper, message):
    with pytest.raises(RabsError, match=message):
        evaluate(policy, episodes=1, wrapper=wrapper)


def test_a_batched_policy_is_called_once_an_epoch_and_scores_the_same():
    import torch

    shapes = []

    def policy(obs, mask):
        shapes.append((obs.shape, mask.shape))
        return torch.as_tensor(AGENT(obs, mask), dtype=torch.int32)

    assert evaluate(policy, episodes=7, batched=True).actions == evaluate(AGENT, episodes=7).actions
    assert shapes == [((7, 44), (7, 10))] * 48
    assert play(policy, drawn(), batched=True).served == play(AGENT, drawn()).served


def test_dict_observations_are_batched_by_key():
    def policy(obs, _):
        return AGENT(obs["observations"], obs["action_mask"])

    result = evaluate(policy, episodes=3, wrapper=MaskInObservation, batched=True)
    assert result.actions == evaluate(AGENT, episodes=3).actions


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (np.int64(1), "an action for each of its 3"),
        ([1, 1], "an action for each of its 3"),
        (np.ones((3, 10), int), "is not an action"),
        (np.array([1, 1, 10]), "instance 2, epoch 0"),
    ],
)
def test_a_bad_batch_of_actions_is_named(answer, message):
    with pytest.raises(RabsError, match=message):
        evaluate(lambda *_: answer, episodes=3, batched=True)

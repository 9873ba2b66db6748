"""Policies that remember: however they are passed, they score what they do in the env itself."""

import functools

import gymnasium as gym
import numpy as np
import pytest
from pettingzoo.utils import BaseParallelWrapper

import rabs_gym
from rabs_gym import RabsError, RabsNotice, decode_local_observation, make_scenario
from rabs_gym.agents import load_agent
from rabs_gym.baselines import evaluate, play, suite
from tests.problems import SMALL_FLEET

pytestmark = pytest.mark.filterwarnings("error::rabs_gym.RabsNotice")

SCENARIO = make_scenario(**SMALL_FLEET)
TEN = suite(SCENARIO, "validation", 10)


class Mind:
    """One RABS's policy. Each action depends on all that it has seen."""

    def __init__(self):
        self.total = 0.0

    def __call__(self, obs, mask):
        self.total += float(obs.sum())
        return int(np.flatnonzero(mask)[int(self.total * 100) % mask.sum()])


class Minds:
    """One object for all RABS. It fails unless it is reset first."""

    def reset(self):
        self.minds = {}

    def act(self, obs, mask):
        rabs = int(decode_local_observation(obs, SCENARIO.top_k).rabs)
        return self.minds.setdefault(rabs, Mind())(obs, mask)


class MindForEachRow:
    """The docs' recipe for batches."""

    def reset(self):
        self.minds = {}

    def __call__(self, obs, masks):
        assert masks.dtype == bool
        rabs = decode_local_observation(obs, SCENARIO.top_k).rabs
        assert (rabs == np.arange(len(obs)) % SCENARIO.fleet).all()
        return [self.minds.setdefault(row, Mind())(obs[row], masks[row]) for row in range(len(obs))]


def in_the_env(scenario, instance, wrap=lambda env: env):
    env = wrap(rabs_gym.parallel_env(scenario, mask_in="info"))
    obs, infos = env.reset(options={"instance": instance})
    minds = {name: Mind() for name in env.agents}
    while env.agents:
        actions = {name: minds[name](obs[name], infos[name]["action_mask"]) for name in minds}
        obs, *_, infos = env.step(actions)
    return env.unwrapped.actions


@functools.cache
def right_actions():
    return [in_the_env(SCENARIO, instance) for instance in TEN]


def with_minds(minds, obs, mask):
    return minds.act(obs, mask)


def closure_with_reset():
    minds = Minds()

    def policy(obs, mask):
        return minds.act(obs, mask)

    policy.reset = minds.reset
    return policy


def decorated():
    act = Minds().act
    return functools.wraps(act)(lambda obs, mask: act(obs, mask))


FORMS = {
    "method": (lambda: Minds().act, {}),
    "partial of a method": (lambda: functools.partial(Minds().act), {}),
    "partial with the object": (lambda: functools.partial(with_minds, Minds()), {}),
    "partial of the class's function": (lambda: functools.partial(Minds.act, Minds()), {}),
    "decorated": (decorated, {}),
    "closure with reset": (closure_with_reset, {}),
    "batched": (MindForEachRow, {"batched": True}),
    "batched method": (lambda: MindForEachRow().__call__, {"batched": True}),
    "per_rabs class": (lambda: Mind, {"per_rabs": True}),
    "per_rabs function": (lambda: lambda: Mind().__call__, {"per_rabs": True}),
}


@pytest.mark.parametrize("wrapper", [None, BaseParallelWrapper])
@pytest.mark.parametrize("form", FORMS)
def test_each_form_of_memory_plays_ten_episodes_as_in_the_env(form, wrapper):
    make, options = FORMS[form]
    result = evaluate(make(), instances=TEN, wrapper=wrapper, **options)
    assert result.actions == right_actions()
    assert result.memory and result.per_rabs == ("per_rabs" in options)
    played = play(make(), TEN[3], SCENARIO, wrapper=wrapper, **options)
    assert played.actions.tolist() == right_actions()[3]


def test_memory_inside_a_closure_gets_a_notice():
    minds = Minds()
    minds.reset()
    with pytest.warns(RabsNotice, match=r"minds has a reset\(\).*policy\.reset ="):
        result = evaluate(lambda obs, mask: minds.act(obs, mask), instances=TEN)
    assert result.actions != right_actions() and not result.memory


def test_an_env_that_a_policy_holds_is_not_reset():
    env = gym.make("RabsEnv-v0")
    evaluate(functools.partial(lambda held, obs, mask: 1, env), episodes=1)
    assert not env.get_wrapper_attr("has_reset")


def test_per_rabs_makes_one_policy_for_each_rabs_and_episode():
    seen = []

    def make_policy():
        indices = []
        seen.append(indices)
        return lambda obs, mask: indices.append(decode_local_observation(obs, 6).rabs) or 1

    result = evaluate(make_policy, instances=TEN, per_rabs=True)
    assert seen == [[rabs] * SCENARIO.horizon for _ in TEN for rabs in range(SCENARIO.fleet)]
    assert result.policy == "make_policy"


@pytest.mark.parametrize("wrapper", [None, BaseParallelWrapper])
@pytest.mark.parametrize("fleet", [1, 2])
def test_per_rabs_shows_the_local_observation_at_every_size(fleet, wrapper):
    scenario = make_scenario(SCENARIO, fleet=fleet)
    some = suite(scenario, "validation", 2)
    result = evaluate(Mind, instances=some, per_rabs=True, wrapper=wrapper)
    assert result.actions == [in_the_env(scenario, instance) for instance in some]


@pytest.mark.parametrize(("name", "fleet"), [("paper", 1), ("paper", 2), ("fleet", 4)])
def test_per_rabs_takes_agents(name, fleet):
    agent, options = load_agent(name), {"episodes": 2, "fleet": fleet, "split": "validation"}
    each = evaluate(lambda: agent, name, per_rabs=True, **options)
    assert each.score == pytest.approx(evaluate(agent, name, **options).score)
    assert (each.policy, each.training_seed) == (agent.name, agent.seed)


def test_per_rabs_notices_one_object_for_all():
    minds = Minds()
    with pytest.warns(RabsNotice, match="one object with memory for several RABS"):
        evaluate(lambda: minds.act, instances=TEN[:1], per_rabs=True)


@pytest.mark.parametrize(
    ("policy", "options", "message"),
    [
        (Mind(), {"per_rabs": True}, "cannot be called without arguments"),
        (lambda: 3, {"per_rabs": True}, "returned 3, not a policy"),
        (lambda: 1 / 0, {"per_rabs": True}, r"\(\) raised ZeroDivisionError"),
        (Mind, {}, "Mind is a class.*per_rabs=True"),
        (Mind, {"per_rabs": 1}, "True or False"),
        (Mind, {"per_rabs": True, "batched": True}, "Drop one of the two"),
        (Mind, {"per_rabs": True, "central": True}, "Drop one of the two"),
        ("stay", {"per_rabs": True}, "Drop per_rabs"),
    ],
)
def test_mistakes_with_per_rabs_are_named(policy, options, message):
    with pytest.raises(RabsError, match=message):
        evaluate(policy, instances=TEN[:1], **options)


class Disguised(BaseParallelWrapper):
    """Changes observations and rewards, and forbids the last action."""

    def reset(self, seed=None, options=None):
        return self._seen(*self.env.reset(seed=seed, options=options))

    def step(self, actions):
        obs, rewards, *ends, infos = self.env.step(actions)
        obs, infos = self._seen(obs, infos)
        return obs, dict.fromkeys(rewards, 9.0), *ends, infos

    def _seen(self, obs, infos):
        for info in infos.values():
            info["action_mask"][-1] = 0
        return {name: -each[:5] for name, each in obs.items()}, infos


def test_a_local_policy_gets_each_wrapped_observation_and_its_mask():
    result = evaluate(Mind, instances=TEN[:3], per_rabs=True, wrapper=Disguised)
    assert result.actions == [in_the_env(SCENARIO, each, Disguised) for each in TEN[:3]]
    assert np.max(result.actions) == SCENARIO.top_k and 0 < result.score < 1

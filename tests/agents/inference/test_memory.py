"""The agent with memory, in a user's own loop and when it is scored."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest

from rabs_gym import RabsError, RabsNotice, make_scenario, replay
from rabs_gym.agents import load_agent
from rabs_gym.baselines import evaluate, play, write_dataset
from rabs_gym.support import files

pytestmark = pytest.mark.filterwarnings("error::rabs_gym.RabsNotice")

DAY = make_scenario("commute", horizon=24, battery_j=170_000)
TOWN = make_scenario(DAY, sites=[(300 * (i % 4), 300 * (i // 4)) for i in range(12)])


def actions_in_env(agent, scenario, seed, epochs=None):
    env = gym.make("RabsEnv-v0", scenario=scenario)
    obs, info = env.reset(seed=seed)
    for _ in range(epochs or scenario.horizon):
        obs, *_, info = env.step(agent(obs, info["action_mask"]))
        assert not info["refused"]
    return env.unwrapped.actions


def steps(seed, count):
    """The first observations and masks of an episode in which the RABS flies to the best site."""
    env = gym.make("RabsEnv-v0", scenario=DAY)
    results = [env.reset(seed=seed), *(env.step(2) for _ in range(count - 1))]
    return [(obs, info["action_mask"]) for obs, *_, info in results]


@pytest.mark.slow
def test_the_commute_agent_keeps_its_score():
    result = evaluate(load_agent("commute"), "commute", split="validation", episodes=40)
    assert result.memory and result.score > 0.83


def test_only_an_agent_with_memory_has_a_reset():
    assert not hasattr(load_agent("paper"), "reset")
    assert not evaluate(load_agent("paper"), episodes=2).memory
    assert evaluate(load_agent("commute"), DAY, episodes=2).memory


def test_a_forgotten_reset_leaves_nothing_stale():
    agent = load_agent("commute", scenario=DAY)
    scored = play(agent, DAY.draw(1), DAY).actions.tolist()
    assert actions_in_env(agent, DAY, 0) != scored == actions_in_env(agent, DAY, 1)
    actions_in_env(agent, DAY, 2, epochs=9)  # It is abandoned.
    assert actions_in_env(agent, DAY, 1) == scored


@pytest.mark.parametrize("mode", list(gym.vector.AutoresetMode)[:2])
def test_each_row_of_a_vector_env_has_its_own_memory(mode):
    agent = load_agent("commute", scenario=DAY)
    envs = gym.make_vec("RabsEnv-v0", 3, scenario=DAY, autoreset_mode=mode)
    obs, taken = envs.reset(seed=0)[0], []
    for _ in range(48 + (mode is gym.vector.AutoresetMode.NEXT_STEP)):
        taken.append(agent(obs, envs.action_masks()))
        second = [envs.unwrapped.get_instance(i) for i in range(3)]
        obs = envs.step(taken[-1])[0]
    for row, instance in enumerate(second):
        assert play(agent, instance, DAY).actions.tolist() == [each[row] for each in taken[-24:]]


def test_rows_may_start_at_different_times():
    agent, alone = load_agent("commute"), load_agent("commute")
    ours, theirs = steps(0, 8), steps(1, 3) + steps(2, 5)
    for first, second in zip(ours, theirs, strict=True):
        both = agent(*map(np.stack, zip(first, second, strict=True)))
        assert both[1] == alone(*second)
    np.testing.assert_array_equal(agent._memory._belief._mean[1], alone._memory._belief._mean[0])


def test_asking_twice_counts_an_observation_once():
    once, twice = load_agent("commute"), load_agent("commute")
    for step in steps(0, 6):
        assert once(*step) == twice(*step) == twice(*step)
    np.testing.assert_array_equal(once._memory._belief._mean, twice._memory._belief._mean)


def test_observations_that_do_not_follow_are_refused():
    agent, ours, theirs = load_agent("commute"), steps(0, 6), steps(5, 6)
    for step in ours[:3]:
        agent(*step)
    for step in (ours[4], ours[1], theirs[2], theirs[3]):
        with pytest.raises(RabsError, match=r"does not follow .* of epoch 2.*reset\(\)"):
            agent(*step)
    with pytest.raises(RabsError, match="remembers 1 episode, but got 2 observations"):
        agent(*map(np.stack, zip(ours[3], theirs[3], strict=True)))
    with pytest.raises(RabsError, match="as the env gives them"):
        agent(ours[3][0] - 1, ours[3][1])
    agent(*ours[3])  # The refusals have left its memory as it was.
    agent.reset()
    with pytest.warns(RabsNotice, match="in the middle of an episode"):
        agent(*ours[4])


def test_scoring_and_copies_leave_the_agents_memory_alone():
    agent, episode = load_agent("commute"), steps(0, 4)
    agent(*episode[0]), agent(*episode[1])
    evaluate(agent, DAY, episodes=2)
    for each in (copy.deepcopy(agent), pickle.loads(pickle.dumps(agent)), agent):
        each(*episode[2]), each(*episode[3])


def test_every_way_to_score_it_gives_the_same_actions(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    agent, instances = load_agent("commute"), [TOWN.draw(seed) for seed in range(3)]
    expected = [actions_in_env(load_agent("commute", scenario=TOWN), TOWN, n) for n in range(3)]
    wrapper = gym.wrappers.RecordEpisodeStatistics
    for options in ({}, {"wrapper": wrapper}, {"wrapper": wrapper, "batched": True}):
        assert evaluate(agent, TOWN, instances=instances, **options).actions == expected
    pytest.importorskip("minari")
    dataset = write_dataset("town/agent-v0", agent, TOWN, episodes=3)
    assert [episode.actions.tolist() for episode in dataset] == expected


def test_it_takes_the_prior_and_the_delay_of_another_scenario():
    for delay in (0, 3):
        scenario = make_scenario(TOWN, delay=delay, traffic="hotspots")
        assert load_agent("commute", scenario=scenario)._prior["delay"] == delay
        ours, stay = (evaluate(n, scenario, episodes=30) for n in (load_agent("commute"), "stay"))
        assert ours.score > stay.score + 0.05
    with pytest.raises(RabsError, match=r"top_k=32, forecast=0.*top_k=8"):
        evaluate(load_agent("commute"), "paper")


def test_on_sites_that_it_does_not_know_it_says_so_and_still_learns():
    town = make_scenario(DAY, sites=np.random.default_rng(0).random((60, 2)) * 2000)
    with pytest.warns(RabsNotice, match="prior is for other sites"):
        unprepared = [actions_in_env(load_agent("commute"), town, seed) for seed in range(4)]
    prepared = evaluate(load_agent("commute"), town, instances=map(town.draw, range(4)))
    served = sum(replay(town.draw(seed), each).served for seed, each in enumerate(unprepared))
    assert served > 0.9 * prepared.served.sum()


@pytest.mark.parametrize(
    "damage",
    [
        {"prior.hourly": np.ones((3, 24, 5), np.float32)},
        {"prior.positions": np.zeros((0, 2), np.float32)},
        {"prior.shares": np.zeros(7)},
        {"prior.persistence": np.array(np.nan)},
        {"prior.delay": np.array(-1)},
        {"prior.offset": np.array("a")},
        {"context.weight": np.zeros((64, 3), np.float32)},
    ],
    ids=lambda damage: next(iter(damage)),
)
def test_a_damaged_file_is_refused(damage, tmp_path):
    agent = load_agent("commute")
    files.save_arrays(tmp_path / "a.npz", "agent", 3, agent._header, agent._weights | damage)
    with pytest.raises(RabsError, match="is damaged"):
        load_agent(tmp_path / "a.npz")

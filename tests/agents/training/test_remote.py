"""Training on a node that does not share the caller's disk."""

import pickle
import sys

import numpy as np
import pytest

from rabs_gym import RabsError, make_scenario
from rabs_gym.agents import Hyperparameters
from rabs_gym.agents.training.loop import train_in_rounds
from rabs_gym.agents.training.runs import Run
from rabs_gym.agents.training.seeds import Job, receive, train_seeds, work_on
from rabs_gym.support.workers import Workers

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("short_validation")]


class OtherNode(Workers):
    """While a task runs, the run's path leads to the node's own folder, `node`."""

    def in_process(self, task_count):
        return False

    def run(self, work, shared, tasks, finished, tick):
        for key, task in tasks.items():
            folder = task.run.folder
            aside, node = folder.with_name("aside"), folder.with_name("node")
            node.mkdir(exist_ok=True)
            folder.rename(aside), node.rename(folder)
            try:
                result = work(shared, pickle.loads(pickle.dumps(task)))
            finally:
                folder.rename(node), aside.rename(folder)
            finished(key, result)


def run_in(folder, **keywords):
    scenario, given = make_scenario(horizon=4, **keywords), Hyperparameters(rollout_steps=32)
    return Run(folder=folder, scenario=scenario, algorithm="ppo", steps=96, seed=0, given=given)


def go(run, workers=None, time_limit_s=None):
    train_seeds([run], workers or Workers(1), time_limit_s, lambda *_: None)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_another_node_goes_on_from_the_callers_checkpoint(tmp_path):
    whole, moved = run_in(tmp_path / "whole"), run_in(tmp_path / "moved")
    go(whole)
    go(run_in(tmp_path / "node", sigma=2), time_limit_s=0)
    unrelated = contents(tmp_path / "node")
    for steps, workers in ((32, OtherNode()), (64, None), (96, OtherNode())):
        go(moved, workers, time_limit_s=0)
        assert moved.progress()["steps"] == steps
    np.testing.assert_equal(moved.load_checkpoint(), whole.load_checkpoint())
    np.testing.assert_equal(dict(np.load(moved.agent_path)), dict(np.load(whole.agent_path)))
    assert contents(tmp_path / "node") == unrelated
    assert len(list(moved.folder.glob("events.*"))) == 3
    assert {path.suffix for path in moved.folder.glob(".*")} <= {".lock"}


def test_a_task_that_comes_back_to_a_node_goes_on_there(tmp_path):
    def dies(copy):
        train_in_rounds(copy, time_limit_s=0)
        raise KeyboardInterrupt

    run = run_in(tmp_path / "run")
    with pytest.raises(KeyboardInterrupt):
        work_on(dies, Job(run, {}, "first"))
    again = Job(run, {}, "second")
    receive(run, work_on(lambda copy: train_in_rounds(copy, time_limit_s=0), again))
    assert run.progress()["steps"] == 64


def test_a_result_that_is_behind_or_damaged_is_never_accepted(tmp_path):
    run = run_in(tmp_path / "run")
    go(run, time_limit_s=0)
    behind = contents(run.folder)
    go(run)
    ahead = contents(run.folder)
    with pytest.raises(RabsError, match=r"returned 32 steps.* has 96"):
        receive(run, behind)
    with pytest.raises(RabsError, match="damaged"):
        receive(run, ahead | {"agent.npz": b"PK"})
    assert contents(run.folder) == ahead


def test_a_log_that_cannot_be_written_costs_no_returned_checkpoint(tmp_path):
    there, here = run_in(tmp_path / "there"), run_in(tmp_path / "here")
    go(here, time_limit_s=0)
    go(there)
    (here.folder / next(there.folder.glob("events.*")).name).mkdir()
    with pytest.raises(RabsError, match=r"Cannot write .*events"):
        receive(here, contents(there.folder))
    assert here.progress()["steps"] == 96


def test_two_tasks_never_share_a_nodes_copy(tmp_path):
    job = Job(run_in(tmp_path / "run"), {}, "token")
    with pytest.raises(RabsError, match="Another run is training"):
        work_on(lambda _: work_on(train_in_rounds, job), job)


def test_a_node_with_another_version_of_the_traffic_model_is_refused(tmp_path, monkeypatch):
    text = "def model(rng, xy, n):\n    return rng.pareto({}, (n, len(xy)))\n"
    (tmp_path / "drifting.py").write_text(text.format(3))
    monkeypatch.syspath_prepend(tmp_path)
    run = run_in(tmp_path / "run", traffic="drifting:model")
    (tmp_path / "drifting.py").write_text(text.format(2.5))
    del sys.modules["drifting"]
    with pytest.raises(RabsError, match="another version of the traffic model"):
        go(run, OtherNode())
    del sys.modules["drifting"]

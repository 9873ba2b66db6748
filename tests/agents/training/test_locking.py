"""Two runs on one folder."""

import os
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress

import filelock
import pytest

from rabs_gym import RabsError
from rabs_gym.agents import Hyperparameters, train
from rabs_gym.agents.training.runs import TRAINER_LOCK

pytestmark = pytest.mark.usefixtures("short_validation")
QUICK = {"horizon": 4, "hyperparameters": Hyperparameters(rollout_steps=32)}
BUSY = "Another run is training in .*seed-"
# Trains seeds 0 and 1 to 64 steps. Each process that trains says its id, and suspends itself
# before its second round.
SUSPENDED = """
import os, signal, sys
from rabs_gym.agents import Hyperparameters, train
from rabs_gym.agents.training import best_agent, loop

def suspending(model, run, number, on_step, train_round=loop._train_round):
    if number == 1 and run.seed == 0:
        os.write(1, b"%d\\n" % os.getpid())  # A worker's prints go to stderr.
        os.kill(os.getpid(), signal.SIGSTOP)
    train_round(model, run, number, on_step)

best_agent.SIZE, loop._train_round = 20, suspending
if __name__ == "__main__":
    given, workers = Hyperparameters(rollout_steps=32), int(sys.argv[1])
    train(horizon=4, steps=64, seed=[0, 1], out="run", hyperparameters=given, workers=workers)
"""
with_signals = pytest.mark.skipif(sys.platform == "win32", reason="It has no SIGSTOP.")


@contextmanager
def suspended(folder, workers):
    """Yield the process that called `train`, and the id of the one that trains seed 0."""
    script = folder / "first.py"
    script.write_text(SUSPENDED)
    command = [sys.executable, script, str(workers)]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE) as caller:
        started = [caller.pid]
        try:
            started.append(int(caller.stdout.readline()))
            yield caller, started[1]
        finally:
            for pid in started if caller.poll() is None else started[1:]:
                with suppress(ProcessLookupError):
                    os.kill(pid, signal.SIGKILL)


def steps_after(out, steps, seed=0, **keywords):
    return train(out=out, steps=steps, seed=seed, **QUICK, **keywords).training["run"]["steps"]


@pytest.mark.slow
@with_signals
def test_a_suspended_run_keeps_all_its_seeds_and_a_killed_one_none(tmp_path):
    out = tmp_path / "run"
    with suspended(tmp_path, workers=1) as (caller, _):
        before = (out / "seed-0" / "checkpoint.npz").read_bytes()
        for seed in (0, 1):  # The second has not begun.
            with pytest.raises(RabsError, match=f"{BUSY}{seed}"):
                steps_after(out, 96, seed)
        assert (out / "seed-0" / "checkpoint.npz").read_bytes() == before
        assert steps_after(out, 32, seed=2) == 32
        caller.kill()
        caller.wait()
        assert [steps_after(out, 96, seed) for seed in (0, 1)] == [96, 96]


@pytest.mark.slow
@with_signals
def test_a_worker_that_outlives_its_caller_keeps_the_folder(tmp_path):
    out = tmp_path / "run"
    with suspended(tmp_path, workers=2) as (caller, worker):
        with pytest.raises(RabsError, match=f"{BUSY}1"):
            steps_after(out, 96, seed=1)
        caller.kill()
        caller.wait()
        with pytest.raises(RabsError, match=f"{BUSY}0"):
            steps_after(out, 96)
        os.kill(worker, signal.SIGKILL)
        with filelock.FileLock(out / "seed-0" / TRAINER_LOCK, timeout=60):
            pass  # The worker is no child of this process, so this is the way to wait for its end.
        assert steps_after(out, 96) == 96


def test_one_process_is_refused_under_another_name_too_and_an_error_frees_the_folder(tmp_path):
    def second_run(*_):
        steps_after(tmp_path / "run" / ".." / "run", 96)

    with pytest.raises(RabsError, match=BUSY):
        steps_after(tmp_path / "run", 64, progress=second_run)
    assert steps_after(tmp_path / "run", 64) == 64


def test_a_run_whose_folder_was_replaced_writes_nothing_more(tmp_path):
    def replace_folder(*_):
        if (tmp_path / "other").exists():
            shutil.rmtree(tmp_path / "run")
            (tmp_path / "other").rename(tmp_path / "run")

    steps_after(tmp_path / "other", 96)
    with pytest.raises(RabsError, match="Another run has written"):
        steps_after(tmp_path / "run", 32, progress=replace_folder)
    assert steps_after(tmp_path / "run", 32) == 96

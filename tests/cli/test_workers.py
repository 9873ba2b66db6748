"""Many runs: local processes and a real Ray cluster, on loopback."""

import os
import signal
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest

from rabs_gym import RabsError
from rabs_gym.agents import load_agent
from rabs_gym.baselines import evaluate, load_results

pytestmark = pytest.mark.slow

BIN = Path(sys.executable).parent
BENCHMARK = "benchmark --policy random --policy paper --episodes 250 --traffic lumpy:model"
TRAIN = "train --seeds 2 --steps 12000 --horizon 6 --traffic lumpy:model"
MODEL = "def model(rng, sites_m, horizon):\n    return rng.pareto(3, (horizon, len(sites_m)))\n"
# Acts like `stay`. The first process to reach its 5,000th decision meets the fault.
FAULTY = """
import os, pathlib, signal
calls = 0
def policy(obs, mask):
    global calls
    calls += 1
    if calls == 5000 and not pathlib.Path({marker!r}).exists():
        pathlib.Path({marker!r}).touch()
        {fault}
    return 1
"""


def write_faulty(folder, fault):
    (folder / "mine.py").write_text(FAULTY.format(marker=str(folder / "struck"), fault=fault))


def run(line, folder, env=None):
    command = [BIN / "rabs", *line.split()]
    done = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """The flag that joins a one-node cluster, and the environment that keeps Ray on loopback."""
    home = tmp_path_factory.mktemp("home")
    # Without this file, Ray asks cloud metadata services even when usage reports are off.
    (home / "ray_bootstrap_config.yaml").write_text("{}")
    env = os.environ | {
        "HOME": str(home),
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
        "RAY_USAGE_STATS_ENABLED": "0",
        "RAY_USAGE_STATS_REPORT_URL": "",
    }
    subprocess.run(
        [BIN / "ray", "get-auth-token", "--generate"], env=env, capture_output=True, check=True
    )
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    flags = "--head --block --node-ip-address=127.0.0.1 --include-dashboard=false --num-cpus=2"
    flags += f' --port={port} --disable-usage-stats --resources={{"TPU":0}}'
    flags += " --min-worker-port=0 --max-worker-port=0"  # A range is probed on every interface.
    log = home / "ray.log"
    with log.open("w") as out:
        command = [BIN / "ray", "start", *flags.split()]
        env["PYTHONUNBUFFERED"] = "1"
        head = subprocess.Popen(command, env=env, stdout=out, stderr=out, start_new_session=True)
    try:
        for _ in range(600):
            if "runtime started" in log.read_text() or head.poll() is not None:
                break
            time.sleep(0.2)
        assert "runtime started" in log.read_text(), log.read_text()
        yield f"--ray-address 127.0.0.1:{port}", env
    finally:
        if head.poll() is None:
            os.killpg(head.pid, signal.SIGKILL)  # A graceful stop waits half a minute.
        head.wait(60)


def test_scores_depend_on_neither_the_backend_nor_the_workers(tmp_path, cluster):
    (tmp_path / "lumpy.py").write_text(MODEL)
    flag, env = cluster
    for name, where in {"one": "--workers 1", "two": "--workers 2", "ray": flag}.items():
        run(f"{BENCHMARK} --out {name}.json {where}", tmp_path, env)
    assert len({(tmp_path / f"{name}.json").read_text() for name in ("one", "two", "ray")}) == 1


def test_trained_weights_depend_on_neither_the_backend_nor_the_workers(tmp_path, cluster):
    (tmp_path / "lumpy.py").write_text(MODEL)
    flag, env = cluster
    for name, where in {"one": "--workers 1", "two": "--workers 2", "ray": flag}.items():
        run(f"{TRAIN} --out {name} {where}", tmp_path, env)

    def weights(name, seed):
        return dict(np.load(tmp_path / name / f"seed-{seed}" / "agent.npz"))

    for seed in (0, 1):
        np.testing.assert_equal(
            [weights("two", seed), weights("ray", seed)], [weights("one", seed)] * 2
        )
    assert (weights("one", 0)["state.weight"] != weights("one", 1)["state.weight"]).any()


@pytest.mark.parametrize("backend", ["processes", "ray"])
def test_the_work_of_a_killed_worker_is_done_again(tmp_path, backend, request):
    flag, env = request.getfixturevalue("cluster") if backend == "ray" else ("--workers 2", None)
    write_faulty(tmp_path, "os.kill(os.getpid(), signal.SIGKILL)")
    run(f"benchmark --policy mine:policy --episodes 500 --out a.json {flag}", tmp_path, env)
    assert (tmp_path / "struck").exists()
    assert (
        load_results(tmp_path / "a.json")[0].served == evaluate("stay", episodes=500).served
    ).all()


def test_an_interrupted_benchmark_goes_on_from_its_finished_parts(rabs, tmp_path):
    write_faulty(tmp_path, "raise KeyboardInterrupt")
    line = "benchmark --policy mine:policy --episodes 200 --out a.json"
    assert rabs(line).exit_code == 130
    assert "Going on from 1 of 4 parts" in rabs(line).stderr
    assert sys.modules["mine"].calls == 5000 + 200 * 48
    assert (load_results("a.json")[0].served == evaluate("stay", episodes=200).served).all()
    assert "Going on" not in rabs(line).stderr


@pytest.mark.parametrize(
    "policy", ["random", load_agent("paper"), lambda obs, mask: mask.sum() - 1]
)
def test_evaluate_gives_the_same_result_on_workers(policy):
    def lumpy(rng, sites_m, horizon):
        return rng.pareto(3, (horizon, len(sites_m)))

    one, two = (
        evaluate(policy, "paper", traffic=lumpy, horizon=6, episodes=150, seed=3, workers=count)
        for count in (1, 2)
    )
    np.testing.assert_equal(vars(two), vars(one))


def test_a_policy_that_cannot_be_copied_to_workers_is_refused():
    lock = threading.Lock()
    with pytest.raises(RabsError, match=r"cannot be copied to workers.*lock"):
        evaluate(lambda obs, mask: int(lock.locked()), episodes=2, workers=2)


def test_a_script_without_a_main_guard_is_told_so(tmp_path):
    script = tmp_path / "unguarded.py"
    script.write_text(
        "from rabs_gym.baselines import evaluate, suite\n"
        "evaluate('stay', instances=list(suite(episodes=10)), workers=2)"
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=300)
    assert "RabsError: A worker keeps dying" in done.stderr and "__main__" in done.stderr

import numpy as np
import pytest

from rabs_gym import RabsError
from rabs_gym.agents import Hyperparameters, load_agent, train
from rabs_gym.support import files

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("short_validation")]

SITES = [(400 * (i % 3), 400 * (i // 3)) for i in range(9)]
TOWN = {"sites": SITES, "traffic": "commute", "horizon": 6, "battery_j": 42_000, "steps": 1}


def versions(folder):
    paths = {kind: folder / "seed-0" / f"{kind}.npz" for kind in ("agent", "checkpoint")}
    return [files.load_arrays(path, kind, 3)[0]["format_version"] for kind, path in paths.items()]


@pytest.mark.parametrize(
    ("changes", "network", "memory", "saved_as"),
    [
        ({"delay": 1}, "scorer", True, [3, 3]),
        ({"delay": 2, "top_k": 2, "algorithm": "ppo"}, "scorer", True, [3, 3]),
        ({"delay": 1, "algorithm": "dqn"}, "scorer", True, [3, 3]),
        ({"delay": 1, "traffic": np.random.default_rng(0).poisson(2, (99, 9))}, None, True, [3, 3]),
        ({"delay": 1}, "mlp", False, [3, 3]),
        ({"delay": 1, "fleet": 2}, "scorer", False, [3, 3]),
        ({}, "scorer", False, [1, 2]),
    ],
)
def test_one_rabs_with_late_reports_gets_a_memory(changes, network, memory, saved_as, tmp_path):
    short = {} if changes.get("algorithm") == "dqn" else {"rollout_steps": 48}
    given = Hyperparameters(network=network, **short)
    agent = train(**TOWN | changes, hyperparameters=given, out=tmp_path)
    assert hasattr(agent, "reset") == memory and versions(tmp_path) == saved_as
    agent.save(tmp_path / "copy.npz")
    assert type(load_agent(tmp_path / "copy.npz")) is type(agent)


@pytest.mark.parametrize(("first", "then"), [(1, 2), (1, 0), (0, 1)])
def test_a_run_does_not_go_on_under_another_delay(first, then, tmp_path):
    settings = TOWN | {"hyperparameters": Hyperparameters(rollout_steps=48), "out": tmp_path}
    train(**settings, delay=first)
    with pytest.raises(RabsError, match=f"delay={first}, not {then}"):
        train(**settings | {"steps": 96}, delay=then)

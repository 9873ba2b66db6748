import errno
import re
import sys
from pathlib import Path

import click
import filelock
import numpy as np
import pytest

from rabs_gym import make_scenario
from rabs_gym.agents import load_agent
from rabs_gym.agents.training.runs import CALLER_LOCK, Run
from rabs_gym.baselines import evaluate
from rabs_gym.cli.train import command
from rabs_gym.problem.scenarios.parts import describe_parts
from rabs_gym.support import files
from tests.commands.small_rabs import scaled_down
from tests.problems import write_city


@pytest.mark.slow
def test_training_on_a_trace_pauses_goes_on_and_then_rests(rabs, tmp_path):
    city = write_city(tmp_path)
    line = "train --sites sites.csv --traffic trace.csv --horizon 6 --steps 24000 --out run"
    assert "Paused" in rabs(f"{line} --time-limit-s 0").stderr
    done = rabs(line)
    assert "already trained for 12,288 steps" in done.stderr and "validation score" in done.stderr
    assert "24,576" in done.stdout and describe_parts(make_scenario(**city)) in done.stderr
    assert "ran 24,576 steps, not 24,000, because PPO learns from whole rollouts of 12,288" in (
        done.stderr
    )
    agent, saved = load_agent("run"), Path("run/seed-0/checkpoint.npz").stat().st_mtime_ns
    assert evaluate(agent, **city).score > evaluate("random", **city).score + 0.2
    assert agent.training["command"].endswith("--traffic trace.csv --horizon 6 --seed 0")
    assert rabs(line).stdout == done.stdout
    assert Path("run/seed-0/checkpoint.npz").stat().st_mtime_ns == saved


def test_without_the_extra_it_says_what_to_install(rabs, monkeypatch):
    monkeypatch.delitem(sys.modules, "rabs_gym.agents.training.loop", raising=False)
    monkeypatch.setitem(sys.modules, "torch", None)
    done = rabs("train")
    assert done.exit_code == 1 and 'pip install ".[train]"' in done.stderr


def test_another_seed_must_have_the_settings_of_those_beside_it(rabs):
    first = Run(
        folder=Path("run/seed-0"), scenario=make_scenario(), algorithm="dqn", steps=1, seed=0
    )
    first.save_checkpoint({"steps": 0, "legs": 0, "best": None}, {})
    assert "algorithm=dqn, not maskable-ppo" in rabs("train --seed 1 --out run").stderr


QUICK = "train --horizon 4 --rollout-steps 32 --steps 64 --out run"
AGENT, CHECKPOINT = Path("run/seed-0/agent.npz"), Path("run/seed-0/checkpoint.npz")
MODEL = "def model(rng, sites_m, horizon):\n    return rng.pareto({}, (horizon, len(sites_m)))\n"


@pytest.fixture
def trained(rabs, short_validation):
    done = rabs(QUICK)
    assert done.exit_code == 0, done.stderr
    return done


def test_an_ordinary_run_needs_no_explanation(trained):
    assert not re.search(r"Staying put|because| part: ", trained.stderr)


@pytest.mark.parametrize("algorithm", ["maskable-ppo --rollout-steps 16", "dqn"])
def test_a_trace_with_nothing_to_learn_is_pointed_out_in_plain_numbers(algorithm, rabs):
    Path("sites.csv").write_text("id,x,y\na,0,0\nb,500,0\n")
    np.save("flat.npy", np.tile([9.0, 1.0], (12, 1)))
    line = "train --sites sites.csv --traffic flat.npy --step-minutes 60 --horizon 4 --steps 1"
    line += f" --algorithm {algorithm}"
    done = rabs(line)
    said = " ".join(done.stderr.split())
    assert "Staying put already scores 1.000 on 1 validation episode," in said
    assert "to 1 step," in said and re.search(r"ran \d+ steps, not 1, because (PPO|DQN)", said)
    assert not re.search(r"-0\.000|\b1 (episodes|steps)|\[", said + done.stdout)
    assert not re.search(r"Staying put|because", rabs(line).stderr)  # It has finished.


def cut_short(path):
    path.write_bytes(path.read_bytes()[:500])


def not_ours(path):
    np.savez(path, values=np.zeros(3))


def emptied(path):
    header = np.load(path)["header"]
    np.savez(path, header=header)


def test_a_tilde_is_the_home_folder_for_the_check_as_for_the_files(rabs, trained, monkeypatch):
    monkeypatch.setenv("HOME", str(Path.cwd()))
    before = AGENT.read_bytes()
    assert "holds a run with" in rabs(f"{QUICK} --sigma 2 --out=~/run").stderr
    assert "already trained" in rabs(f"{QUICK} --out=~/run").stderr
    assert AGENT.read_bytes() == before and not Path("~").exists()


@pytest.mark.slow
@pytest.mark.parametrize("damage", [cut_short, not_ours, emptied])
def test_the_fix_for_a_damaged_checkpoint_works(damage, rabs, trained):
    damage(CHECKPOINT)
    refused = rabs(f"{QUICK} --steps 96")
    assert refused.exit_code == 1
    Path(re.search(r"move the folder (\S+) away", refused.stderr)[1]).rename("aside")
    assert rabs(QUICK).stdout == trained.stdout


@pytest.mark.slow
@pytest.mark.parametrize("damage", [cut_short, not_ours, emptied])
def test_the_fix_for_a_damaged_agent_works(damage, rabs, trained):
    damage(AGENT)
    for refused in (rabs(QUICK), rabs("benchmark --horizon 4 --policy run")):
        assert refused.exit_code == 1 and "delete it and repeat its training" in refused.stderr
    AGENT.unlink()
    assert "Rebuilding it" in rabs(QUICK).stderr
    agent = load_agent("run")
    assert agent.training["steps"] == 64
    np.testing.assert_equal(
        agent._weights["state.bias"], np.load(CHECKPOINT)["policy/mlp_extractor.scorer.state.bias"]
    )


def test_the_fix_for_an_agent_without_a_checkpoint_works(rabs, trained):
    CHECKPOINT.unlink()
    Path(re.search(r"move (\S+) away", rabs(QUICK).stderr)[1]).rename("aside.npz")
    assert rabs(QUICK).stdout == trained.stdout


def test_the_fix_for_naming_a_seeds_own_folder_works(rabs, trained):
    flag = re.search(r"Give (--out \S+)", rabs(f"{QUICK} --out run/seed-0").stderr)[1]
    assert rabs(f"{QUICK} {flag}").stdout == trained.stdout


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flag", "cause"),
    [
        ("--learning-rate 0.01", "learning_rate=0.002, not 0.01"),
        ("--network mlp", "network=scorer, not mlp"),
        ("--battery-j 90000", "energy.battery_j="),
        ("--fleet 2", "fleet=1, not 2"),
    ],
)
def test_other_settings_are_refused_with_the_command_that_goes_on(flag, cause, rabs, trained):
    refusal = rabs(f"{QUICK} {flag}").stderr
    assert cause in refusal
    assert rabs(refusal.split("Its command: rabs ")[1]).stdout == trained.stdout


def test_a_resumed_run_notices_a_changed_traffic_model(rabs, short_validation):
    Path("mine.py").write_text(MODEL.format(3))
    line = f"{QUICK} --traffic mine:model"
    assert rabs(line).exit_code == 0 and "already trained" in rabs(line).stderr
    Path("mine.py").write_text(MODEL.format(2.5))
    del sys.modules["mine"]
    assert "the traffic model as they were" in rabs(line).stderr


def test_opening_an_agent_never_imports_the_module_that_it_names(rabs, short_validation):
    Path("mine.py").write_text("open('imported', 'w').close()\n" + MODEL.format(3))
    assert rabs(f"{QUICK} --traffic mine:model").exit_code == 0
    Path("imported").unlink()
    del sys.modules["mine"]
    assert "mine:model" in load_agent("run").training["command"]
    assert rabs("benchmark --policy run --episodes 2").exit_code == 0
    assert "holds a run with" in rabs(QUICK).stderr
    assert not Path("imported").exists()


def test_a_flag_without_effect_is_refused(rabs):
    assert "(--passes) has no effect on dqn" in rabs("train --algorithm dqn --passes 3").stderr
    assert "no effect on the scorer" in rabs("train --hidden-units 8").stderr
    assert not Path("runs").exists()


def steps_saved():
    return files.load_arrays(CHECKPOINT, "checkpoint", 3)[0]["progress"]["steps"]


def test_a_folder_in_use_is_refused_before_training_is_announced(rabs, trained):
    with filelock.FileLock(CHECKPOINT.with_name(CALLER_LOCK)):
        done = rabs(f"{QUICK} --steps 96")
    assert done.exit_code == 1 and steps_saved() == 64
    assert done.stderr.startswith("Error: Another run is training in run/seed-0")


@pytest.mark.slow
@pytest.mark.skipif(not Path("/dev/full").exists(), reason="It stands for a full disk.")
@pytest.mark.parametrize(
    ("full", "kept"), [("events.*", 96), ("agent.npz", 64), ("checkpoint.npz", 64)]
)
def test_a_full_disk_gives_a_clear_error_and_costs_no_checkpoint(full, kept, rabs, trained):
    real_open, real_writable, writing = Path.open, files.writable, [Path()]

    def open_(path, mode="r", *args, **kwargs):
        target = writing[-1] if path.name.startswith(".") else path  # A scratch file's.
        is_full = "r" not in mode and target.match(full)
        return real_open(Path("/dev/full") if is_full else path, mode, *args, **kwargs)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Path, "open", open_)
        patch.setattr(files, "writable", lambda path: writing.append(path) or real_writable(path))
        done = rabs(f"{QUICK} --steps 128")
    assert done.exit_code == 1 and steps_saved() == kept
    assert re.search(rf"Cannot write run/seed-0/{full}: No space left", done.stderr)
    assert rabs(f"{QUICK} --steps 128").exit_code == 0 and steps_saved() == 128


@pytest.mark.parametrize(
    ("failing", "code", "fix"),
    [
        ("rabs_gym.agents.training.algorithms.build", errno.ENOSPC, "run it again"),
        ("filelock.FileLock", errno.ENOLCK, "another --out"),
        ("filelock.FileLock", errno.EMFILE, "fewer seeds"),
    ],
)
def test_a_library_that_the_system_refuses_gives_no_traceback(
    failing, code, fix, rabs, monkeypatch
):
    def refused(*_, **__):
        raise OSError(code, "The cause")

    monkeypatch.setattr(failing, refused)
    done = rabs(QUICK)
    assert done.exit_code == 1 and "The cause" in done.stderr and fix in done.stderr


@pytest.mark.parametrize("restart_at", [64, 65])
def test_a_restart_that_is_never_reached_is_refused(restart_at, rabs):
    done = rabs(f"{QUICK} --restart-at {restart_at}")
    assert done.exit_code == 1 and "the run ends at step 64" in done.stderr
    assert not Path("run").exists()


def test_a_checkpoint_with_such_a_restart_goes_on_without_the_flag(rabs, trained):
    header, arrays = files.load_arrays(CHECKPOINT, "checkpoint", 3)
    header["settings"]["restart_at"] = 100
    files.save_arrays(CHECKPOINT, "checkpoint", 3, header, arrays)
    assert "restart_at=100, not None" in rabs(f"{QUICK} --steps 128").stderr
    assert rabs(f"{QUICK} --steps 96").exit_code == 0 and steps_saved() == 96


def test_a_command_of_the_docs_still_restarts_when_it_is_scaled_down():
    words = scaled_down(["train", "--steps", "24000000", "--restart-at", "12000000"])
    values = command.make_context("train", words[1:]).params
    assert (values["restart_at"], values["steps"]) == (1000, 2000)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "reached", "unreached"),
    [
        (f"{QUICK} --restart-at", 32, 33),
        (f"{QUICK} --batch-size", 32, 33),
        ("train --horizon 4 --algorithm dqn --steps 200 --target-steps", 200, 201),
    ],
)
def test_a_setting_that_the_run_is_too_short_for_is_pointed_out(
    line, reached, unreached, rabs, short_validation
):
    assert "Notice" not in rabs(f"{line} {reached} --out a").stderr
    assert f"Notice: {line.split()[-1]} " in rabs(f"{line} {unreached} --out b").stderr


def test_the_help_gives_the_default_of_each_flag_of_training():
    context = click.Context(command)
    for param in command.params:
        own = getattr(param, "heading", "Hyperparameters") == "Hyperparameters"
        if own and param.name != "ray_address":
            assert "default: " in param.get_help_record(context)[1], param.name


@pytest.mark.usefixtures("short_validation")
def test_a_repeated_scenario_trains_on_all_and_is_recorded(rabs):
    flags = "--scenario paper --scenario hotspots --horizon 4"
    rabs(f"train {flags} --steps 32 --rollout-steps 32")
    record = load_agent("runs/paper-custom+hotspots-custom-maskable-ppo").training
    assert [each["traffic"] for each in record["mix"]] == ["paper", "hotspots"]
    assert flags in record["command"]

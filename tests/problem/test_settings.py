"""A setting is one line of source, and changes nothing while it has its default."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import rabs_gym

PROBE = """
import json, pathlib, pickle, sys
import gymnasium as gym, numpy as np
from click.testing import CliRunner
from rabs_gym import Instance, make_scenario
from rabs_gym.baselines.online.fitting import traffic_key
from rabs_gym.baselines.scoring.optimum import _digest
from rabs_gym.baselines.scoring.suites import fingerprint
from rabs_gym.cli import main
from rabs_gym.envs.spec import scenario_keywords
from rabs_gym.problem.scenarios.scenario import describe

def written(**keywords):
    scenario = make_scenario(horizon=3, name="mine", **keywords)
    instance = scenario.draw(0)
    instance.save("a.npz")
    assert Instance.load("a.npz") == instance == pickle.loads(pickle.dumps(instance))
    header = json.loads(str(np.load("a.npz")["header"]))
    keys = fingerprint(instance), _digest(instance), traffic_key(scenario)
    return [header, describe(scenario), scenario_keywords(scenario), *keys]

found = {"default": written()}
for name in sys.argv[1:]:
    found[name] = written(**{name: 2.0})
    line = f"solve --horizon 3 --{name.replace('_', '-')} 2 --save-instance b.npz".split()
    assert CliRunner().invoke(main, line, catch_exceptions=False).exit_code == 0
    assert Instance.load("b.npz") == Instance.load("a.npz")
print(json.dumps(found))
"""


@pytest.mark.slow
def test_a_new_setting_is_written_down_everywhere_but_only_when_it_is_set(tmp_path):
    def probe(*names):
        command = [sys.executable, "-c", PROBE, *names]
        variables = {"NUMBA_DISABLE_JIT": "1", "PYTHONPATH": str(tmp_path)}
        done = subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    package, skipped = tmp_path / "rabs_gym", shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(rabs_gym.__file__).parent, package, ignore=skipped)
    before = probe()["default"]
    for file, name in (("energy.py", "heater_w"), ("layout.py", "wind_m_s")):
        path = package / "problem" / file
        declared = f'    {name}: float = setting(0.0, "Some help.")\n\n    def _'
        text = path.read_text().replace("    def _", declared, 1 if name == "heater_w" else 0)
        text = text.replace("    def _check_layout", declared + "check_layout")
        path.write_text(text.replace("import check_settings", "import setting, check_settings"))
    after = probe("heater_w", "wind_m_s")
    assert after.pop("default") == before
    for changed in after.values():
        assert changed[0]["format_version"] > 3
        assert all(new != old for new, old in zip(changed, before, strict=True))

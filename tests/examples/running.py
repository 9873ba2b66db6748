"""Runs an example as a user would."""

import importlib
import os
import re
import subprocess
import sys
from pathlib import Path

EXAMPLES = Path(__file__).parents[2] / "examples"


def import_example(name, monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES)
    return importlib.import_module(name)


def run_example(name, flags, folder):
    """The score on 100 validation instances, where `random` gets 0.14, and all that was printed."""
    done = subprocess.run(
        [sys.executable, EXAMPLES / name, *f"{flags} --split validation --episodes 100".split()],
        cwd=folder,
        env=os.environ | {"OMP_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stderr
    return float(re.findall(r"^validation score: ([\d.]+)", done.stdout, re.M)[-1]), done.stdout

import sys

import pytest
from click.testing import CliRunner

from rabs_gym.cli import main


@pytest.fixture
def rabs(tmp_path, monkeypatch):
    """Runs a command line in an empty folder. Anything but a clean exit fails the test."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield lambda line: CliRunner().invoke(main, line.split(), catch_exceptions=False)
    for name, module in list(sys.modules.items()):  # The user's modules that the test wrote.
        if str(getattr(module, "__dict__", {}).get("__file__")).startswith(str(tmp_path)):
            del sys.modules[name]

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
    sys.modules.pop("mine", None)

import contextlib
import os
import subprocess
import sys

import pytest

from rabs_gym.support.compiling import NOTICE

pytestmark = pytest.mark.slow

SCRIPT = """
import multiprocessing, sys
import numba
from rabs_gym.support.kernels import kernel

@kernel
def double(x):
    return 2 * x

@kernel
def halve(x):
    return x / 2

def work():
    assert halve(double(3)) == 3

{}
"""
IN_A_WORKER = """
if __name__ == "__main__":
    worker = multiprocessing.get_context("spawn").Process(target=work)
    worker.start()
    worker.join()
    sys.exit(worker.exitcode)
double(1.5)  # A worker gets here while it is still starting.
"""
UNDER_A_BAR = """
from rabs_gym.cli.console import progress
with progress("Working"):
    work()
"""


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Returns the command that runs some code below two kernels, which are not yet cached."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("TERM", "xterm")

    def command(code):
        (tmp_path / "script.py").write_text(SCRIPT.format(code))
        return [sys.executable, str(tmp_path / "script.py")]

    return command


def at_a_terminal(command):
    """Run a command with a terminal as its stderr, and return what appears there."""
    screen, stderr = pytest.importorskip("pty").openpty()
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=stderr) as process:
        os.close(stderr)
        shown = b""
        with contextlib.suppress(OSError):  # Linux ends the output with an error.
            while more := os.read(screen, 4096):
                shown += more
        os.close(screen)
        assert (process.stdout.read(), process.wait()) == (b"", 0), shown
    return shown.decode().strip()


def test_a_terminal_is_told_once_and_not_on_a_later_run(command):
    assert [at_a_terminal(command("work()")) for _ in range(2)] == [NOTICE, ""]


def test_a_progress_bar_does_not_hide_the_notice(command):
    assert at_a_terminal(command(UNDER_A_BAR)).count("rabs-gym is compiling") == 1


@pytest.mark.parametrize(
    "code",
    [IN_A_WORKER, "numba.njit(lambda: 1)()", "sys.stderr = None; work()"],
    ids=["a worker", "a user's own function", "no stderr"],
)
def test_there_is_no_notice_for(command, code):
    assert at_a_terminal(command(code)) == ""


def test_a_log_gets_no_notice(command):
    done = subprocess.run(command("work()"), capture_output=True, check=True)
    assert (done.stdout, done.stderr) == (b"", b"")


def test_a_notebook_is_told_once(command, tmp_path, monkeypatch):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    cell = nbformat.v4.new_code_cell(f"%run {command('work()')[1]}")
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    manager = pytest.importorskip("jupyter_client").AsyncKernelManager
    kernel = manager(transport="ipc", ip=str(tmp_path / "kernel"))  # It opens no port.
    nbclient.NotebookClient(nbformat.v4.new_notebook(cells=[cell]), kernel).execute(cleanup_kc=True)
    assert [(each.name, each.text) for each in cell.outputs] == [("stderr", f"{NOTICE}\n")]

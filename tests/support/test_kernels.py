import math
import os
import subprocess
import sys

import numba
import pytest

from rabs_gym.support.kernels import inner_kernel

pytestmark = pytest.mark.slow

KERNEL = "from rabs_gym.support.kernels import kernel\n"
OUTER = f"""{KERNEL}from inner import cost
from constants import FEE
@kernel
def total(x):
    return cost(x) + FEE
print(total(10), "cached" if total.stats.cache_hits else "compiled")
"""


@pytest.fixture
def run(tmp_path):
    """Runs a kernel that calls one in another file, and reads a constant from a third."""
    (tmp_path / "outer.py").write_text(OUTER)
    (tmp_path / "inner.py").write_text(f"{KERNEL}@kernel\ndef cost(x):\n    return 2 * x")
    (tmp_path / "constants.py").write_text("FEE = 1")
    usual = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}

    def run(**variables):
        command = [sys.executable, "-B", tmp_path / "outer.py"]
        done = subprocess.run(command, env=usual | variables, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout.strip()

    return run


def test_a_change_in_any_file_behind_a_kernel_compiles_it_again(run, tmp_path):
    assert (run(), run()) == ("21 compiled", "21 cached")
    (tmp_path / "inner.py").write_text((tmp_path / "inner.py").read_text().replace("2", "3"))
    assert run() == "31 compiled"
    (tmp_path / "constants.py").write_text("FEE = 5")
    assert run() == "35 compiled"
    assert len(list(tmp_path.glob("__pycache__/*"))) == 2  # The stale code is gone.


def test_a_change_behind_an_inner_kernel_compiles_its_caller_again(run, tmp_path):
    imports = "from rabs_gym.support.kernels import inner_kernel\nfrom constants import RATE\n"
    inner = "@inner_kernel\ndef cost(x):\n    return RATE * x"
    (tmp_path / "inner.py").write_text(imports + inner)
    (tmp_path / "constants.py").write_text("FEE, RATE = 1, 2")
    assert (run(), run()) == ("21 compiled", "21 cached")
    (tmp_path / "constants.py").write_text("FEE, RATE = 1, 3")
    assert run() == "31 compiled"
    (tmp_path / "inner.py").write_text((tmp_path / "inner.py").read_text().replace("*", "+"))
    assert run() == "14 compiled"


def test_an_inner_kernel_divides_by_zero_as_numpy_does():
    @inner_kernel
    def inverse(x):
        return 1 / x

    assert numba.njit(lambda x: inverse(x))(0.0) == math.inf


def test_a_damaged_cache_is_rebuilt(run, tmp_path):
    run()
    cut, changed = sorted(tmp_path.glob("__pycache__/*"))
    cut.write_bytes(cut.read_bytes()[:200])
    content = bytearray(changed.read_bytes())
    content[len(content) // 3] ^= 0xFF
    changed.write_bytes(content)
    assert (run(), run()) == ("21 compiled", "21 cached")


def test_a_kernel_runs_where_no_cache_can_be_written(run, tmp_path):
    (tmp_path / "__pycache__").touch()  # A file in the folder's place stops even root.
    blocked = dict.fromkeys(("HOME", "XDG_CACHE_HOME"), str(tmp_path / "outer.py"))
    assert (run(**blocked), run(**blocked)) == ("21 compiled", "21 compiled")

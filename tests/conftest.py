import os

import pytest

# Tests run side by side, one on each core.
os.environ.setdefault("OMP_NUM_THREADS", "1")


@pytest.fixture(scope="session", autouse=True)
def _private_cache(tmp_path_factory):
    """Tests neither read nor fill the user's cache of fits."""
    base = tmp_path_factory.getbasetemp()
    shared = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    os.environ["RABS_CACHE_DIR"] = str(shared / "cache")


@pytest.fixture
def short_validation(monkeypatch):
    """Training in this process validates on 20 instances."""
    monkeypatch.setattr("rabs_gym.agents.training.best_agent.SIZE", 20)

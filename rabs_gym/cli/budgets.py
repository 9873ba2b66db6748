"""Which training seeds of a folder may share a row: those that had the same training."""

import contextlib
import re
from pathlib import Path
from typing import Any

from rabs_gym.agents.inference.agent import CHECKPOINT_FILE, agent_files, load_agent
from rabs_gym.agents.training.runs import CHECKPOINT_VERSION
from rabs_gym.problem.scenarios.scenario import VIEW_SETTINGS
from rabs_gym.support import files
from rabs_gym.support.errors import RabsError, notice


def seed_names(folder: str) -> dict[Path, str]:
    """The name in the results of each agent in a folder, the longest trained first."""
    budgets = {path: _budget(path) for path in agent_files(folder)}
    keys = dict.fromkeys(key for budget in budgets.values() for key in budget)
    differing = [
        key for key in keys if len({str(each[key]) for each in budgets.values() if key in each}) > 1
    ]
    if not differing:
        return dict.fromkeys(budgets, folder)
    notice(
        f"The seeds in {folder} differ in {', '.join(differing)}, so they are not one policy and "
        "get separate rows. Train them alike to pool them."
    )
    return {
        path: f"{folder} ({', '.join(f'{key}={budgets[path].get(key)}' for key in differing)})"
        for path in sorted(budgets, key=lambda path: -budgets[path].get("steps", 0))
    }


def _budget(path: Path) -> dict[str, Any]:
    """What is known of the whole run. The agent's own `steps` are only those of its best round."""
    training = load_agent(path).training
    budget: dict[str, Any] = {
        key: training[key] for key in ("algorithm", "pool") if key in training
    }
    with files.reading(path, "agent"):
        settings = training.get("scenario", {})
        budget |= {key: settings[key] for key in VIEW_SETTINGS if key in settings}
        budget |= {"delay": settings.get("delay", 0)} if settings else {}
        if run := training.get("run"):
            steps = {"steps": int(run["steps"]), "steps_asked": run["steps_asked"]}
            return steps | budget | run["hyperparameters"]
        if "command" not in training:  # It was exported as its training ended.
            return budget | ({"steps": int(training["steps"])} if "steps" in training else {})
        if asked := re.search(r"--steps (\d+)", training["command"]):
            budget["steps_asked"] = int(asked[1])
    checkpoint = path.with_name(CHECKPOINT_FILE)
    with contextlib.suppress(RabsError), files.reading(checkpoint, "checkpoint"):
        header, _ = files.load_arrays(checkpoint, "checkpoint", CHECKPOINT_VERSION)
        budget["steps"] = int(header["progress"]["steps"])
    return budget

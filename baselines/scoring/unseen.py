"""The guard against scoring a policy on hours of a trace that it was trained on."""

import base64
from typing import Any

import numpy as np

from rabs_gym.baselines.scoring.trace_marks import marks_of
from rabs_gym.data import Trace
from rabs_gym.problem.scenarios.scenario import Scenario, sha256
from rabs_gym.problem.traffic.windows import split_hours

_MOST_MARKS = 24_000
_MOST_SITES = 64


def training_record(scenario: Scenario) -> dict[str, Any]:
    """What recognises a trace's training and validation hours later; nothing for other traffic."""
    trace = scenario.traffic
    if not isinstance(trace, Trace):
        return {}
    split = split_hours(len(trace.traffic), scenario.horizon)
    seen = trace.traffic[: split["test"].start]
    # Sites from all over the list, so that a crop is likely to keep some.
    busy = np.flatnonzero(seen.any(axis=0))
    count = min(max(_MOST_MARKS // len(seen), 1), _MOST_SITES)
    chosen = np.sort(np.random.default_rng(0).permutation(busy)[:count])
    ids = scenario.site_ids or trace.ids
    hours = {
        "sha256": sha256(trace.traffic, trace.hours),
        "start": trace.start,
        "train": len(split["train"]),
        "seen": len(seen),
        "site_count": len(scenario.sites),
        "every_site": len(chosen) == len(busy),
        "sites": {ids[i]: scenario.sites[i].round().tolist() for i in chosen} if ids else {},
        "marks": base64.b64encode(marks_of(seen[:, chosen]).tobytes()).decode(),
    }
    return {"trace_hours": hours}

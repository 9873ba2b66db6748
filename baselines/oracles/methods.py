"""`solve`: one door to every solver."""

import math
import time
from typing import Any

from rabs_gym.baselines.oracles.exact import solve_exact
from rabs_gym.baselines.oracles.plan import Plan
from rabs_gym.checks import all_of, number, one_of
from rabs_gym.instance import Instance, checked_instance

METHODS = ("exact",)


def solve(
    instance: Instance, method: str = "exact", *, time_limit_s: float | None = None, **options: Any
) -> Plan:
    """Plan a whole instance with hindsight."""
    deadline = math.inf
    if time_limit_s is not None:
        deadline = time.monotonic() + number("time_limit_s", time_limit_s)
    one_of("method", method, METHODS)
    all_of("option", options, ("time_limit_s",))
    return solve_exact(checked_instance(instance), deadline)

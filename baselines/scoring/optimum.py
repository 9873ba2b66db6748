"""What a share is measured against."""

from typing import TypedDict

from rabs_gym.baselines.oracles.methods import solve
from rabs_gym.baselines.scoring.suites import fingerprint
from rabs_gym.problem.instance import Instance


class Optimum(TypedDict):
    """JSON values. Unless `proven`, `optimum` is an upper bound that `plan` falls short of."""

    optimum: float
    proven: bool
    plan: list[int]
    fingerprint: str


def optimum_of(instance: Instance) -> Optimum:
    """Every score, dataset and logged share gets its optimum here."""
    best = solve(instance)
    return Optimum(
        optimum=best.upper_bound,
        proven=best.optimal,
        plan=list(best.actions),
        fingerprint=fingerprint(instance),
    )

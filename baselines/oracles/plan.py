"""What a solver returns."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from rabs_gym.envs.trajectory import replay, taken_actions, timetable
from rabs_gym.problem.instance import Instance
from rabs_gym.problem.layout import MOST_TOP_K
from rabs_gym.support import files
from rabs_gym.support.checks import Bools, check_int, check_nonnegative, one_of
from rabs_gym.support.errors import RabsError
from rabs_gym.support.kernels import kernel

_FORMAT_VERSION = 2  # Version 1 has no rows of actions. A single RABS's plan is still saved in it.
_PROBLEMS = ("env", "P1")
ROUNDING = 1e-12


@dataclass(frozen=True, kw_only=True)
class Plan:
    """The actions that `solve` found for an instance, and how far from the best they can be.

    Attributes:
        actions: One for each epoch or, for a fleet, a row for each epoch with one for each RABS.
            They replay in the env, and none is refused.
        served: The traffic that they serve or, if `solve` was given `values`, the sum of those.
        energy_j: All the energy that they use, sleep and grasp included.
        upper_bound: No plan for `problem` serves more.
        optimal: Whether this plan is proven best for `problem`.
        method: The solver.
        problem: What `upper_bound` and `optimal` refer to. "env" allows every action of the env.
            "P1" is the paper's problem, which serves only each epoch's best site; a policy can
            beat its bound.
        multipliers: From "lagrangian": the price of energy in each iteration, in traffic per joule.
        bounds: From "lagrangian": the bound on P1 that each of those prices gives.
    """

    actions: tuple[Any, ...]
    served: float
    energy_j: float
    upper_bound: float
    optimal: bool
    method: str
    problem: str = "env"
    multipliers: tuple[float, ...] = field(default=(), repr=False)
    bounds: tuple[float, ...] = field(default=(), repr=False)

    def serving(self, instance: Instance) -> Bools:
        """Return whether the plan serves at each site in each epoch, shape (epochs, sites)."""
        played = timetable(instance, self.actions)
        cells = np.zeros((instance.horizon, len(instance.sites)), bool)
        cells[played.serving.nonzero()[0], played.sites[1:][played.serving]] = True
        return cells

    def save(self, path: files.PathLike) -> None:
        """Write the plan as versioned JSON."""
        version = _FORMAT_VERSION if np.ndim(self.actions) > 1 else 1
        files.save_json(path, "plan", version, asdict(self))

    @classmethod
    def load(cls, path: files.PathLike) -> "Plan":
        """Read a file written by `save`. Use `rabs_gym.replay` to check it against an instance."""
        fields = files.load_json(path, "plan", _FORMAT_VERSION)
        with files.reading(path, "plan"):
            try:
                return cls(**_checked(fields))
            except (RabsError, OverflowError) as error:
                raise RabsError(
                    f"{path} is damaged. Save the plan again. Cause: {error}"
                ) from error


def _checked(fields: dict[str, Any]) -> dict[str, Any]:
    """Plans are checked on loading only, since building one must take next to no time."""
    kinds = {"actions": list, "multipliers": list, "bounds": list, "optimal": bool, "method": str}
    for name, kind in kinds.items():
        if not isinstance(fields[name], kind):
            raise RabsError(f"{name} must be a {kind.__name__}, not {fields[name]!r}.")
    one_of("problem", fields["problem"], _PROBLEMS)
    plan = dict(fields)
    plan["actions"] = _frozen(plan["actions"])
    for action in np.array(plan["actions"], object).ravel():
        check_int("an action", action, most=MOST_TOP_K + 2)
    for name in ("served", "energy_j", "upper_bound"):
        plan[name] = check_nonnegative(name, plan[name])
    for name in ("multipliers", "bounds"):
        plan[name] = tuple(check_nonnegative(name, value) for value in plan[name])
    if not plan["actions"]:
        raise RabsError("there are no actions.")
    if len(plan["multipliers"]) != len(plan["bounds"]):
        raise RabsError("multipliers and bounds differ in length.")
    if plan["upper_bound"] < plan["served"] * (1 - ROUNDING):
        raise RabsError("it serves more than its upper_bound.")
    if plan["optimal"] and not meets(plan["served"] * (1 + ROUNDING), plan["upper_bound"]):
        raise RabsError("it is marked optimal but falls short of its upper_bound.")
    return plan


def _frozen(actions: list[Any]) -> tuple[Any, ...]:
    return tuple(tuple(each) if isinstance(each, list) else each for each in actions)


@kernel
def meets(served: float, bound: float) -> bool:
    """Whether nothing but rounding lies between a plan and a bound."""
    return bound - served <= ROUNDING * served


def played_plan(instance: Instance, actions: Iterable[Any], bound: float, **fields: Any) -> Plan:
    """A plan whose figures come from the env's rules, whatever the solver believes."""
    played = replay(instance, actions)
    optimal = meets(played.served, float(bound))
    return Plan(
        actions=_frozen(taken_actions(instance, played).tolist()),
        served=played.served,
        energy_j=played.energy_j,
        upper_bound=played.served if optimal else float(bound),
        optimal=optimal,
        **fields,
    )

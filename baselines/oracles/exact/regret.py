"""The optimum from any state: what each action is worth, and what each decision lost."""

from collections.abc import Iterable
from typing import Any

import gymnasium
import numpy as np

from rabs_gym.baselines.oracles.exact.graph import graph_from
from rabs_gym.baselines.oracles.exact.search import Search
from rabs_gym.envs.single import RabsEnv
from rabs_gym.envs.trajectory import replay
from rabs_gym.problem.instance import Instance
from rabs_gym.problem.rules import SLEEP
from rabs_gym.support.checks import Floats
from rabs_gym.support.errors import RabsError


def action_values(env: gymnasium.Env[Any, Any]) -> Floats:
    """For each action, the most traffic still to be served if the env takes it now.

    The values use hindsight, and the env is left unchanged. An action that is not allowed
    sleeps, so it has the value of sleeping; `argmax` therefore always gives an allowed action.
    """
    inner = getattr(env, "unwrapped", env)
    if not isinstance(inner, RabsEnv):
        raise RabsError(f"action_values needs a single RabsEnv-v0, not a {type(inner).__name__}.")
    state, instance = inner._running(), inner.instance
    epoch, spare_mj = int(state.epoch[0]), float(state.spare_mj[0])
    asleep, _ = _best_from(instance, epoch + 1, int(state.site[0]), spare_mj)
    values = np.full(instance.top_k + 2, asleep)
    for candidate in np.flatnonzero(state.allowed[0, 1:]):
        site, cost_mj = state.candidate_site[0, candidate], state.candidate_cost_mj[0, candidate]
        later, _ = _best_from(instance, epoch + 1, int(site), spare_mj - cost_mj)
        values[1 + candidate] = state.candidate_traffic[0, candidate] + later
    return values


def regrets(instance: Instance, actions: Iterable[int]) -> Floats:
    """The traffic that each action gave up against the best one from the same state.

    Over a whole episode the regrets add up to the optimum less the traffic served.
    """
    played = replay(instance, actions)
    spare_mj = np.rint(played.spare_j * 1000)
    lost = np.zeros(len(played.actions))
    value, plan = _best_from(instance, 0, int(played.sites[0]), spare_mj[0])
    for epoch, action in enumerate(np.where(played.refused, SLEEP, played.actions)):
        value -= played.traffic[epoch]
        if action == plan[0]:
            plan = plan[1:]
        else:
            site = int(played.sites[epoch + 1])
            later, plan = _best_from(instance, epoch + 1, site, spare_mj[epoch + 1])
            lost[epoch], value = max(value - later, 0.0), later
    return lost


def _best_from(
    instance: Instance, epoch: int, site: int, spare_mj: float
) -> tuple[float, list[int]]:
    if epoch >= instance.horizon:
        return 0.0, []
    best = Search(graph_from(instance, epoch, site, spare_mj))
    if not best.optimal:
        raise RabsError(
            f"The optimum from epoch {epoch} cannot be proven within the oracle's memory limit. "
            "Use a shorter horizon."
        )
    return best.value, best.actions.tolist()

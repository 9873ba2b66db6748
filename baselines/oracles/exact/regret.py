"""The optimum from any state: what each action is worth, and what each decision lost."""

from collections.abc import Iterable
from typing import Any

import gymnasium
import numpy as np

from rabs_gym.baselines.oracles.exact.graph import Graph, graph_from, restarted
from rabs_gym.baselines.oracles.exact.pricing import follow
from rabs_gym.baselines.oracles.exact.search import (
    EFFORT,
    SOLVED,
    UNLIMITED_WIDTH,
    Search,
    Work,
    advance,
    aim,
    find_price,
    new_work,
)
from rabs_gym.envs.single import RabsEnv
from rabs_gym.envs.trajectory import replay, taken_actions
from rabs_gym.problem.instance import Instance
from rabs_gym.problem.rules import SLEEP, STAY
from rabs_gym.support.checks import Floats, Ints
from rabs_gym.support.errors import RabsError
from rabs_gym.support.kernels import int64, long_kernel

_SHARED_LABELS = 2**15


def action_values(env: gymnasium.Env[Any, Any]) -> Floats:
    """For each action, the most traffic still to be served if the env takes it now.

    The values use hindsight, and the env is left unchanged. An action that is not allowed has
    the value of what happens in its place, and `argmax` always gives an allowed action.
    """
    inner = getattr(env, "unwrapped", env)
    if not isinstance(inner, RabsEnv):
        raise RabsError(f"action_values needs a single RabsEnv-v0, not a {type(inner).__name__}.")
    episodes, instance = inner._running(), inner.instance
    epoch, allowed = int(episodes.state.epoch[0]), episodes.candidates.allowed[0]
    if epoch == instance.horizon:
        return np.zeros(len(allowed))
    (actions,) = allowed.nonzero()
    sites, left_mj = (each[0, actions] for each in episodes.outcomes())
    serving = (actions != SLEEP) & (actions != episodes.rules.dock_action)
    later = np.zeros(len(actions))
    if epoch + 1 < instance.horizon:
        later = best_from_each(graph_from(instance, epoch + 1, sites.tolist()), sites, left_mj)
    for option in (later < 0).nonzero()[0]:
        later[option], _ = _best_from(instance, epoch + 1, int(sites[option]), left_mj[option])
    # If even sleep is refused, the RABS docks. A value just below that keeps `argmax` off it.
    values = np.full(len(allowed), later[0] if allowed[SLEEP] else np.nextafter(later[-1], -1))
    values[actions] = serving * instance.site_traffic[epoch, sites] + later
    return values


def best_from_each(graph: Graph, sites: Ints, spares_mj: Floats) -> Floats:
    """Return the optimum from each site and spare, or -1 where that takes a search of its own.

    The spares differ by one flight at most, so one price gives a good bound for all. With docks,
    they share one table of levels.
    """
    if graph.has_docks:
        optima, levels = np.full(len(sites), -1.0), None
        for option, (site, spare_mj) in enumerate(zip(sites, spares_mj, strict=True)):
            start = int(np.argmax(graph.sites == site))
            best = Search(graph._replace(start=start, spare_mj=float(spare_mj)), levels=levels)
            optima[option], levels = best.value if best.optimal else -1.0, best.levels
        return optima
    return _best_from_each(graph, new_work(graph, _SHARED_LABELS), sites, spares_mj)


@long_kernel
def _best_from_each(graph: Graph, work: Work, sites: Ints, spares_mj: Floats) -> Floats:
    optima = np.full(len(sites), -1.0)
    if not find_price(restarted(graph, graph.start, spares_mj.mean()), work):
        return optima
    now = work.progress[0]
    for option, site in enumerate(sites):
        spare_mj = spares_mj[option]
        if option > STAY and site == sites[STAY] and spare_mj == spares_mj[STAY]:
            optima[option] = optima[STAY]  # A flight to the current site.
            continue
        here = restarted(graph, int64(np.argmax(graph.sites == site)), spare_mj)
        value, spent_mj, _ = follow(here, now.price, work.values, spare_mj, work.actions)
        aim(work, work.values[0, here.start] + now.price * spare_mj, value, spent_mj)
        now.gap *= 2  # A shared price gives a looser bound than one's own.
        if advance(here, work, int64(UNLIMITED_WIDTH), int64(EFFORT)) == SOLVED:
            optima[option] = now.value
    return optima


def regrets(instance: Instance, actions: Iterable[int]) -> Floats:
    """The traffic that each action gave up against the best one from the same state.

    Over a whole episode the regrets add up to the optimum less the traffic served.
    """
    played = replay(instance, actions)
    if instance.fleet > 1:
        raise RabsError("regrets needs the optimum, which is proven for a single RABS only.")
    spare_mj = np.rint(played.spare_j * 1000)
    lost = np.zeros(len(played.actions))
    value, plan = _best_from(instance, 0, int(played.sites[0]), spare_mj[0])
    for epoch, action in enumerate(taken_actions(instance, played)):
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

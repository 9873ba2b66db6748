"""The optimum from any state: what each action is worth, and what each decision lost."""

from collections.abc import Iterable

import numpy as np

from rabs_gym.baselines.oracles.exact.graph import Graph, build_graph, graph_from, restarted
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
from rabs_gym.envs.episodes import Episodes
from rabs_gym.envs.single import RabsEnv
from rabs_gym.envs.trajectory import replay, taken_actions
from rabs_gym.envs.vector import RabsVectorEnv
from rabs_gym.problem.instance import Instance
from rabs_gym.problem.rules import FLY, SLEEP, STAY
from rabs_gym.support.checks import Floats, Ints
from rabs_gym.support.errors import RabsError
from rabs_gym.support.kernels import int64, long_kernel
from rabs_gym.support.threads import in_threads

_SHARED_LABELS = 2**15
_FEWEST_THREADED = 4  # Starting a thread takes about as long as one env's search.


def action_values(env: object) -> Floats:
    """For each action, the most traffic still to be served if the env takes it now.

    The values use hindsight, and the env is left unchanged. An action that is not allowed has
    the value of what happens in its place, and `argmax` always gives an allowed action. They run
    to the horizon whatever `max_episode_steps` is, and are all 0 once the episode has terminated.

    Args:
        env: A `RabsEnv-v0`, its native vector env or a `RabsVecEnv`, with any wrappers. The last
            two get a row for each env, which is worked out on every core.
    """
    inner = getattr(env, "unwrapped", env)
    inner = getattr(inner, "_envs", inner)  # The native vector env within a `RabsVecEnv`.
    if not isinstance(inner, RabsEnv | RabsVectorEnv) or inner._central:
        raise RabsError(
            "action_values needs a single RabsEnv-v0, its native vector env or a RabsVecEnv, not "
            f"a {type(inner).__name__}. It is exact for one RABS only."
        )
    values = np.concatenate([_batch_values(episodes) for episodes in inner._all_running()])
    return values[0] if isinstance(inner, RabsEnv) else values


def _batch_values(episodes: Episodes) -> Floats:
    """Return the action values of a batch, with a row for each episode."""
    rules, slots, allowed = episodes.rules, episodes.slots, episodes.candidates.allowed
    slot, epoch = episodes.state.slot, episodes.state.epoch
    (sites, left_mj), later = episodes.outcomes(), np.zeros(allowed.shape)

    def graph_after(row: int, actions: Ints) -> Graph:
        rest, spare_mj = np.s_[slot[row], epoch[row] + 1 :], float(left_mj[row, actions[0]])
        traffic, ranks = slots.traffic[rest], slots.ranks[rest]
        return build_graph(rules, traffic, ranks, sites[row, actions], spare_mj)

    def search_together(row: int) -> None:
        (actions,) = allowed[row].nonzero()
        graph = graph_after(row, actions)
        later[row, actions] = best_from_each(graph, sites[row, actions], left_mj[row, actions])

    def search_alone(at: Ints) -> None:
        row = at[0]
        later[row, at[1]] = _proven(graph_after(row, at[1:]), epoch[row] + 1).value

    threaded = episodes.count >= _FEWEST_THREADED
    in_threads(search_together, (epoch + 1 < episodes.horizon).nonzero()[0].tolist(), threaded)
    in_threads(search_alone, list(np.argwhere(later < 0)), threaded)
    now = slots.traffic[slot[:, None], np.minimum(epoch, episodes.horizon - 1)[:, None], sites]
    now[:, SLEEP] = now[:, FLY + episodes.layout.top_k :] = 0.0
    # If even sleep is refused, the RABS docks. A value just below that keeps `argmax` off it.
    instead = np.where(allowed[:, SLEEP], later[:, SLEEP], np.nextafter(later[:, -1], -1))
    return np.where(allowed, now + later, instead[:, None])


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
    best = _proven(graph_from(instance, epoch, site, spare_mj), epoch)
    return best.value, best.actions.tolist()


def _proven(graph: Graph, epoch: int) -> Search:
    best = Search(graph)
    if not best.optimal:
        raise RabsError(
            f"The optimum from epoch {epoch} cannot be proven within the oracle's memory limit. "
            "Use a shorter horizon."
        )
    return best

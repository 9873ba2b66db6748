"""Samples the traffic of each new episode: a fresh draw, or a pick from a fixed pool."""

from collections.abc import Sequence

import numpy as np

from rabs_gym.envs.episodes import Episodes
from rabs_gym.envs.observation import observation_size
from rabs_gym.envs.slots import Slots
from rabs_gym.problem.instance import delayed
from rabs_gym.problem.layout import demand_points
from rabs_gym.problem.scenarios.scenario import Scenario
from rabs_gym.problem.traffic.synthetic import PaperTraffic
from rabs_gym.support.checks import Ints, check_int, check_size
from rabs_gym.support.errors import RabsError
from rabs_gym.support.threads import in_threads

# Asking a generator for one number takes longer than a whole pooled episode.
_PICKS_AT_ONCE = 64
_BLOCK_VALUES = 100_000  # Drawn and ranked at once, while they are still in the processor's cache.


class EpisodeSampler:
    """Owns a batch of episodes. Every env samples through it, so one seed gives one episode.

    `restored` is the batch of a pickled env, whose pool is then not drawn again.

    Attributes:
        picks: For each episode, the slots of the pool that it will play, the next one last.
        picks_left: How many of those it has not played yet.
    """

    def __init__(
        self,
        scenario: Scenario,
        count: int,
        pool: int | None,
        pool_seed: int,
        restored: Episodes | None = None,
    ) -> None:
        self.pool = None if pool is None else check_int("pool", pool, least=1)
        self.pool_seed = check_int("pool_seed", pool_seed)
        self.episodes = restored or _empty_batch(scenario, count, self.pool)
        self._source = scenario._source
        self._block_size = max(_BLOCK_VALUES // self.episodes.slots.demand[0].size, 1)
        self.picks = np.zeros((count, _PICKS_AT_ONCE if pool else 0), np.int64)
        self.picks_left = np.zeros(count, np.int64)
        if self.pool and not restored:
            # The spawn key keeps the pool apart from what `reset(seed=pool_seed)` draws.
            rng = np.random.default_rng(np.random.SeedSequence(pool_seed, spawn_key=(1,)))
            for block in self._blocks(np.arange(self.pool)):
                self._fill(block, [rng] * (block.stop - block.start))

    def playing(self, scenario: Scenario) -> "EpisodeSampler":
        """Return a sampler like this one for a scenario, or this one if that is its own."""
        if scenario is self.episodes.scenario:
            return self
        return EpisodeSampler(scenario, self.episodes.count, self.pool, self.pool_seed)

    def drop_picks(self, i: int) -> None:
        """Drop the picks made ahead for an episode whose generator was just seeded."""
        self.picks_left[i] = 0

    def start(self, which: Ints, rngs: Sequence[np.random.Generator]) -> None:
        """Start new episodes; episode `i` draws from `rngs[i]`."""
        if self.pool is None:
            # A user's model need not be safe in threads.
            threaded = len(which) >= 4 * self._block_size and isinstance(self._source, PaperTraffic)
            in_threads(lambda block: self._fill(block, rngs[block]), self._blocks(which), threaded)
            self.episodes.begin(which, which)
            return
        for i in which[self.picks_left[which] == 0].tolist():
            self.picks[i] = rngs[i].integers(self.pool, size=_PICKS_AT_ONCE)
            self.picks_left[i] = _PICKS_AT_ONCE
        self.picks_left[which] -= 1
        self.episodes.begin(which, self.picks[which, self.picks_left[which]])

    def _blocks(self, slots: Ints) -> list[slice]:
        """Group consecutive slots into slices, each small enough to draw at once."""
        blocks: list[slice] = []
        for slot in slots.tolist():
            joins = blocks and blocks[-1].stop == slot < blocks[-1].start + self._block_size
            blocks.append(slice(blocks.pop().start if joins else slot, slot + 1))
        return blocks

    def _fill(self, block: slice, rngs: Sequence[np.random.Generator]) -> None:
        source, slots, scenario = self._source, self.episodes.slots, self.episodes.scenario
        if isinstance(source, PaperTraffic):
            hours = source.draw_many(rngs, slots.demand[block])
        else:
            hours = np.array(list(map(source.draw, rngs, slots.demand[block])))
        if slots.has_reports:
            slots.reported_demand[block] = delayed(slots.demand[block], scenario.delay)
        slots.prepare(scenario, block, hours)


def samplers_for(
    mix: Sequence[Scenario], count: int, pool: int | None, pool_seed: int
) -> list[EpisodeSampler]:
    """Share `count` envs equally among scenarios. The first ones get any that are left over."""
    each, left = divmod(count, len(mix))
    if not each:
        raise RabsError(f"{len(mix)} scenarios need at least {len(mix)} envs, not {count}.")
    return [EpisodeSampler(one, each + (i < left), pool, pool_seed) for i, one in enumerate(mix)]


def _empty_batch(scenario: Scenario, count: int, pool: int | None) -> Episodes:
    what = "pooled instances" if pool else "envs"
    sides, columns = {what: pool or count, "epochs": scenario.horizon}, len(scenario.sites)
    if scenario.range_m is None:
        sides["sites"] = columns
    else:
        sides["sites and points"] = columns + len(demand_points(scenario))
    check_size(sides | ({"tables, for traffic and reports": 2} if scenario.delay else {}))
    size = observation_size(scenario.top_k, scenario.forecast, scenario.docks)
    state = scenario.fleet * (size + scenario.horizon) + _PICKS_AT_ONCE
    check_size({"envs": count, "values of state": state})
    slots = Slots.empty(scenario, pool or count, reports=scenario.delay > 0)
    return Episodes(scenario, scenario, count, slots)

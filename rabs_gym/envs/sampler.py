"""Samples the traffic of each new episode: a fresh draw, or a pick from a fixed pool."""

from collections.abc import Sequence

import numpy as np

from rabs_gym.envs.episodes import Episodes
from rabs_gym.envs.observation import observation_size
from rabs_gym.problem.instance import delayed
from rabs_gym.problem.scenarios.scenario import Scenario
from rabs_gym.problem.traffic.synthetic import PaperTraffic
from rabs_gym.support.checks import Ints, check_int, check_size
from rabs_gym.support.threads import in_threads

# Asking a generator for one number takes longer than a whole pooled episode.
_PICKS_AT_ONCE = 64
_BLOCK_VALUES = 100_000  # Drawn and ranked at once, while they are still in the processor's cache.


class EpisodeSampler:
    """Owns a batch of episodes. Every env samples through it, so one seed gives one episode."""

    def __init__(self, scenario: Scenario, count: int, pool: int | None, pool_seed: int) -> None:
        self._pool = None if pool is None else check_int("pool", pool, least=1)
        check_int("pool_seed", pool_seed)
        slots = self._pool or count
        what = "pooled instances" if pool else "envs"
        sides = {what: slots, "epochs": scenario.horizon, "sites": len(scenario.sites)}
        check_size(sides | ({"tables, for traffic and reports": 2} if scenario.delay else {}))
        size = observation_size(scenario.top_k, scenario.forecast)
        state = scenario.fleet * (size + scenario.horizon) + _PICKS_AT_ONCE
        check_size({"envs": count, "values of state": state})
        self.episodes = Episodes(scenario, scenario, count, slots, reports=scenario.delay > 0)
        self._source = scenario._source
        self._block_size = max(_BLOCK_VALUES // self.episodes.traffic[0].size, 1)
        self._picks = np.zeros((count, _PICKS_AT_ONCE if pool else 0), np.int64)
        self._picks_left = np.zeros(count, np.int64)
        if self._pool:
            # The spawn key keeps the pool apart from what `reset(seed=pool_seed)` draws.
            rng = np.random.default_rng(np.random.SeedSequence(pool_seed, spawn_key=(1,)))
            for block in self._blocks(np.arange(self._pool)):
                self._fill(block, [rng] * (block.stop - block.start))

    def drop_picks(self, i: int) -> None:
        """Drop the picks made ahead for an episode whose generator was just seeded."""
        self._picks_left[i] = 0

    def start(self, which: Ints, rngs: Sequence[np.random.Generator]) -> None:
        """Start new episodes; episode `i` draws from `rngs[i]`."""
        if self._pool is None:
            # A user's model need not be safe in threads.
            threaded = len(which) >= 4 * self._block_size and isinstance(self._source, PaperTraffic)
            in_threads(lambda block: self._fill(block, rngs[block]), self._blocks(which), threaded)
            self.episodes.begin(which, which)
            return
        for i in which[self._picks_left[which] == 0].tolist():
            self._picks[i] = rngs[i].integers(self._pool, size=_PICKS_AT_ONCE)
            self._picks_left[i] = _PICKS_AT_ONCE
        self._picks_left[which] -= 1
        self.episodes.begin(which, self._picks[which, self._picks_left[which]])

    def _blocks(self, slots: Ints) -> list[slice]:
        """Group consecutive slots into slices, each small enough to draw at once."""
        blocks: list[slice] = []
        for slot in slots.tolist():
            joins = blocks and blocks[-1].stop == slot < blocks[-1].start + self._block_size
            blocks.append(slice(blocks.pop().start if joins else slot, slot + 1))
        return blocks

    def _fill(self, block: slice, rngs: Sequence[np.random.Generator]) -> None:
        source, traffic = self._source, self.episodes.traffic[block]
        if isinstance(source, PaperTraffic):
            hours = source.draw_many(rngs, traffic)
        else:
            hours = np.array(list(map(source.draw, rngs, traffic)))
        if self.episodes.has_reports:
            self.episodes.reported[block] = delayed(traffic, self.episodes.scenario.delay)
        self.episodes.index_slots(block, hours)

"""Hands episodes their next instance: fresh traffic, or a pick from a pool."""

from collections.abc import Sequence

import numpy as np

from rabs_gym.envs.episodes import Episodes
from rabs_gym.envs.observation import observation_size
from rabs_gym.problem.scenarios.scenario import Scenario, check_size
from rabs_gym.support.checks import Ints, whole

# Asking a generator for one number takes longer than a whole pooled episode.
_PICKS_AT_ONCE = 64


class Dealer:
    """Owns a batch of episodes of a scenario. All envs deal through it, so they draw alike."""

    def __init__(self, scenario: Scenario, count: int, pool: int | None, pool_seed: int) -> None:
        self._pool = None if pool is None else whole("pool", pool, least=1)
        whole("pool_seed", pool_seed)
        slots = self._pool or count
        what = "pooled instances" if pool else "envs"
        check_size({what: slots, "epochs": scenario.horizon, "sites": len(scenario.sites)})
        size = observation_size(scenario.top_k, scenario.forecast)
        state = scenario.fleet * (size + scenario.horizon) + _PICKS_AT_ONCE
        check_size({"envs": count, "values of state": state})
        self.episodes = Episodes(scenario, scenario, count, slots)
        self._source = scenario._source
        self._picks = np.zeros((count, _PICKS_AT_ONCE if pool else 0), np.int64)
        self._picks_left = np.zeros(count, np.int64)
        if self._pool:
            # The spawn key keeps the pool apart from what `reset(seed=pool_seed)` draws.
            rng = np.random.default_rng(np.random.SeedSequence(pool_seed, spawn_key=(1,)))
            for slot in range(self._pool):
                self._fill(slot, rng)

    def forget(self, i: int) -> None:
        """Drop the picks made ahead for an episode whose generator was just seeded."""
        self._picks_left[i] = 0

    def deal(self, which: Ints, rngs: Sequence[np.random.Generator]) -> None:
        """Start new episodes; episode `i` draws from `rngs[i]`."""
        if self._pool is None:
            for i in which.tolist():
                self._fill(i, rngs[i])
            self.episodes.begin(which, which)
            return
        for i in which[self._picks_left[which] == 0].tolist():
            self._picks[i] = rngs[i].integers(self._pool, size=_PICKS_AT_ONCE)
            self._picks_left[i] = _PICKS_AT_ONCE
        self._picks_left[which] -= 1
        self.episodes.begin(which, self._picks[which, self._picks_left[which]])

    def _fill(self, slot: int, rng: np.random.Generator) -> None:
        self.episodes.index_slot(slot, self._source.draw(rng, self.episodes.traffic[slot]))

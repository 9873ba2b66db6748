import functools

import numpy as np
import pytest

from rabs_gym import replay
from rabs_gym.baselines.oracles.exact.graph import build_graph
from rabs_gym.baselines.oracles.exact.search import Search
from rabs_gym.problem.rules import rules_of
from tests import docks
from tests.problems import by_hand, small_instance


def signed(instance, seed):
    """Values with ties, with few or no gains, and with gains and losses of any size."""
    rng, shape = np.random.default_rng(seed), instance.traffic.shape
    values = rng.integers(-3, 4, shape) * 1.0 if seed % 3 else rng.normal(size=shape)
    values -= rng.choice([0, 0, 1, 3])
    values[values < 0] *= rng.choice([1, 1, 1e-3, 1e12], (values < 0).sum())
    return values * rng.choice([1, 1e-30, 100, 1e30])


def moves_by_hand(instance):
    """The start, and a function that lists each action's site, energy left and service."""
    if instance.docks:
        return docks.starts_of(instance)[0], lambda *at: docks.outcomes(instance, *at).values()
    spare, order, cost = by_hand(instance)

    def moves(epoch, site, left):
        goals = [to for to in (site, *order[epoch, : instance.top_k]) if cost(site, to) <= left]
        return [(site, left, False), *((to, left - cost(site, to), True) for to in goals)]

    return (order[0, 0] if instance.start_site is None else instance.start_site, spare), moves


def most_by_hand(instance, values):
    start, moves = moves_by_hand(instance)

    @functools.cache
    def best(epoch, site, left):
        if epoch == instance.horizon:
            return 0.0
        return max(
            serves * values[epoch, to] + best(epoch + 1, to, then)
            for to, then, serves in moves(epoch, site, left)
        )

    return best(0, *start)


def search(instance, values, *deadline):
    rules, starts = rules_of(instance), np.array(instance.starts, ndmin=1)
    graph = build_graph(rules, values, instance.ranks, starts, rules.initial_spare_mj)
    return Search(graph, *deadline)


@pytest.mark.slow
@pytest.mark.parametrize("small", [small_instance, docks.small_docked])
def test_the_search_is_exact_with_negative_values(small):
    for seed in range(400):
        instance = small(seed)
        values = signed(instance, seed)
        found, most = search(instance, values), most_by_hand(instance, values)
        assert found.optimal
        assert found.value == pytest.approx(most, rel=1e-11, abs=0), seed
        assert not replay(instance, found.actions).refused.any()
        early = search(instance, values, 0.0)
        assert 0 <= early.value <= most * (1 + 1e-11) <= early.bound * (1 + 1e-10)

import math

import numpy as np
import pytest
from scipy.optimize import linprog

from rabs_gym import EnergyModel, Instance, RabsError
from rabs_gym.baselines import solve
from rabs_gym.baselines.oracles.p1.lagrangian import relaxed
from rabs_gym.baselines.oracles.p1.paper_ilp import all_flights, p1_program
from rabs_gym.baselines.oracles.p1.route import improved_repair, nodes_of, paper_repair
from rabs_gym.baselines.paper.experiments import exact_p1
from tests.problems import brute_force, drawn, play_in_env, small_instance, worked_example


def p2(nodes, price, objective=None):
    """The solution and value of the LP with the energy row priced into the objective."""
    program = p1_program(nodes, all_flights(nodes, math.inf))
    if objective is None:
        objective = program.traffic - price * program.cost_mj
    result = linprog(-objective, A_eq=program.balance, b_eq=program.supply, bounds=(0, 1))
    return result.x, price * program.spare_mj - result.fun


@pytest.mark.parametrize("price", [0, 1e-5, 1e-4, 3e-4, 1e-2])
@pytest.mark.parametrize("seed", range(3))
def test_the_longest_path_solves_p2(seed, price):
    nodes = nodes_of(drawn(seed=seed, horizon=24, start_site=seed))
    assert relaxed(nodes, price).bound == pytest.approx(p2(nodes, price)[1], rel=1e-9)


@pytest.mark.parametrize("seed", range(10))
def test_lemma_1_makes_every_vertex_of_p2_whole(seed):
    objective = np.random.default_rng(seed).normal(size=14 + math.comb(14, 2))
    x, _ = p2(nodes_of(drawn(horizon=12)), 0.0, objective)
    assert x.any()
    assert x == pytest.approx(x.round(), abs=1e-9)


@pytest.mark.parametrize("seed", range(5))
def test_proposition_1_the_dual_equals_the_linear_relaxation(seed):
    instance = drawn(seed=seed)
    z_lp, plan = solve(instance, "paper-ilp", relax=True).upper_bound, solve(instance, "lagrangian")
    assert plan.upper_bound == pytest.approx(z_lp, rel=1e-9)
    assert z_lp * (1 - 1e-9) <= min(plan.bounds) <= z_lp * (1 + 1e-5)


def test_the_steps_follow_the_published_rule():
    instance, beta, r = drawn(), 4.0, 0.3
    plan = solve(instance, "lagrangian", beta=beta, r=r, iterations=6)
    assert len(plan.multipliers) == len(plan.bounds) == 7
    prices = np.array(plan.multipliers) / 1000
    g = np.array([relaxed(nodes_of(instance), price).excess_mj for price in prices])
    alpha = (plan.upper_bound - plan.bounds[0]) / g[0] ** 2
    assert prices[0] == 0
    for k in range(1, 7):
        assert prices[k] == pytest.approx(max(prices[k - 1] - alpha * g[k - 1], 0), rel=1e-9)
        alpha *= (1 - 1 / (beta * k ** (1 - k**-r))) * abs(g[k - 1]) / abs(g[k])


def test_the_published_repair_drops_by_traffic_and_the_improved_one_by_detour():
    energy = EnergyModel(battery_j=4 * 2940 + 10_000)
    traffic = [[5, 0], [1, 0], [0, 6], [4, 0]]
    nodes = nodes_of(Instance([(0, 0), (600, 0)], traffic, energy))
    everything = np.ones(5, bool)
    published = paper_repair(nodes, everything)
    assert published[1:].tolist() == [False, False, True, False]
    improved = improved_repair(nodes, [everything], published, math.inf)
    assert improved[1:].tolist() == [True, True, False, True]


@pytest.mark.parametrize("repair", ["paper", "improved"])
@pytest.mark.parametrize("seed", range(40))
def test_plans_replay_and_bracket_p1(seed, repair):
    instance = small_instance(seed)
    plan, best = solve(instance, "lagrangian", repair=repair), brute_force(instance, True)
    assert plan.served - 1e-12 <= best <= min(plan.upper_bound, *plan.bounds) + 1e-12
    assert not plan.optimal or plan.served == pytest.approx(best)
    assert plan.problem == "P1"
    assert play_in_env(instance, plan.actions) == (pytest.approx(plan.served), plan.energy_j, 0)


def test_the_improved_repair_comes_within_a_percent_of_p1():
    instances = [drawn(seed=seed) for seed in range(40)]
    p1 = np.array([exact_p1(instance).served for instance in instances])
    published, improved = (
        np.array([solve(instance, "lagrangian", **options).served for instance in instances])
        for options in ({}, {"repair": "improved"})
    )
    assert (improved >= published).all()
    assert 0.93 < np.mean(published / p1) < 0.99 <= np.mean(improved / p1)


@pytest.mark.parametrize(
    "options",
    [{"beta": 0.5}, {"r": 0}, {"r": 1}, {"r": math.nan}, {"iterations": 0}, {"repair": "best"}],
)
def test_bad_options_are_named(options):
    with pytest.raises(RabsError, match=rf"\b{next(iter(options))}\b"):
        solve(worked_example(), "lagrangian", **options)

"""The `online-dp` baseline: stochastic dynamic programming over (epoch, place, spare).

A place sums up where the RABS is, in one of two ways. By *location* it is the nearest of a few
anchor sites, which loses nothing when traffic is new every hour and every site is an anchor. By
*rank* it is the site's rank in the epoch just played, which suits traffic that lasts. Both are
fitted, and the better one on training instances is kept. By rank, a dock is one more place.

With a delay, it knows only the ranks of the report and the traffic to expect from that report. So
both its table and its choices use those in place of the true traffic.
"""

import numpy as np

from rabs_gym.baselines.online.fitting import Fit, training_instances
from rabs_gym.baselines.online.late.prior import expected_at
from rabs_gym.baselines.online.player import FittedPlayer, View
from rabs_gym.baselines.oracles.exact.graph import interpolate
from rabs_gym.problem.instance import seen_traffic
from rabs_gym.problem.ranking import Ranks, ranks_of
from rabs_gym.problem.rules import (
    NO_DOCKS,
    Rules,
    docking_mj,
    flight_mj,
    home_mj,
    move_mj,
    rules_of,
    spare_after,
)
from rabs_gym.problem.scenarios.scenario import Scenario
from rabs_gym.support.checks import Floats, Ints
from rabs_gym.support.kernels import kernel

_LEVELS = 101
MOST_ANCHORS = 128
_SAMPLES = 512


class OnlineDP(FittedPlayer):
    """Maximises the traffic now plus the expected traffic later. It ignores any forecast."""

    kind = "online-dp"

    def make_fit(self, scenario: Scenario) -> Fit:
        from scipy.spatial import KDTree

        sites = scenario.sites
        anchors = np.unique(np.linspace(0, len(sites) - 1, MOST_ANCHORS).round().astype(np.int64))
        nearest = KDTree(sites[anchors]).query(sites)[1]
        prior, ways = self.prior(scenario), [(nearest, anchors), (np.empty(0, np.int64), None)]
        fits = [prior | _solve(scenario, prior, *way) for way in ways]
        score = self.tuning(scenario).scorer(scenario)
        return max(fits, key=lambda fit: score(self.using(fit, scenario)))

    def choose(self, view: View) -> Ints:
        table = self.fit["values"][view.epoch + 1]
        place = place_of(self.fit, view.sites, view.sites[:, view.ranked])
        left_mj = spare_after(view.spare_mj[:, None], view.cost_mj)
        steps = np.minimum(left_mj / self.fit["step_mj"], _LEVELS - 1)
        below = np.minimum(steps.astype(np.int64), _LEVELS - 2)
        low, high = table[place, below], table[place, below + 1]
        later = low + (high - low) * (steps - below)
        return (view.traffic + later).argmax(axis=1)


def place_of(fit: Fit, sites: Ints | Ranks, ranks: Ints | Ranks) -> Ints:
    """Return the place of each site: its anchor or, if there are no anchors, its rank.

    Sites that do not rank share one place, which follows the last rank, and such docks the next.
    """
    if len(fit["anchor_of"]):
        return fit["anchor_of"][sites]
    found = sites[..., None] == ranks[..., None, :]
    unranked = ranks.shape[-1] + np.isin(sites, fit.get("docks", ()))
    return np.where(found.any(axis=-1), found.argmax(axis=-1), unranked)


def _solve(scenario: Scenario, prior: Fit, anchor_of: Ints, anchors: Ints | None) -> Fit:
    """Return the table of values, by backward induction over sampled training traffic."""
    horizon, top_k, sites = scenario.horizon, scenario.top_k, scenario.sites
    count = int(np.clip(_SAMPLES * 48 * 8 // (horizon * top_k), 32, _SAMPLES))
    rules, samples = rules_of(scenario), []
    fit: Fit = {"anchor_of": anchor_of} | ({"docks": scenario.docks} if scenario.docks else {})
    for instance in training_instances(scenario, count, stream=0):
        if anchors is None:
            # The site that ranks twice as low as the last rank stands for all unranked ones.
            deeper = ranks_of(instance, seen_traffic(instance), 2 * top_k)
            order = np.minimum([*range(top_k), 2 * top_k], deeper.shape[1] - 1)
            origins = np.roll(deeper[:, order], 1, axis=0)
            if scenario.docks:
                origins = np.hstack([origins, rules.dock_of[origins[:, :1]]])
        else:
            origins = np.broadcast_to(anchors, (horizon, len(anchors)))
        visits = np.hstack([origins, instance.ranks]).astype(np.int32)
        ends = np.hstack([visits, rules.dock_of[origins]]) if scenario.docks else visits
        places = place_of(fit, ends, instance.ranks).astype(np.int32)
        actual = np.take_along_axis(instance.site_traffic, visits, axis=1)
        samples.append((visits, places, expected_at(instance, visits, prior) if prior else actual))
    visits, places, traffic = (np.stack(part, axis=1) for part in zip(*samples, strict=True))

    spendable_mj = horizon * (rules.serve_mj + flight_mj(rules, *np.ptp(sites, axis=0)))
    spendable_mj += rules.home_mj.max(initial=0.0)
    step_mj = max(min(rules.full_spare_mj, spendable_mj) / (_LEVELS - 1), 1e-3)
    values = np.zeros((horizon + 1, origins.shape[1], _LEVELS))
    for epoch in range(horizon - 1, 0, -1):
        sample = visits[epoch], places[epoch], traffic[epoch]
        _back_up(values[epoch], values[epoch + 1], rules, *sample, step_mj)
    # More spare is never worse; this only removes rounding.
    values = np.maximum.accumulate(values, axis=2)
    return fit | {"values": values, "step_mj": step_mj}


@kernel
def _back_up(
    now: Floats,
    later: Floats,
    rules: Rules,
    visits: Ranks,
    places: Ranks,
    traffic: Floats,
    step_mj: float,
) -> None:
    """Average the best action's value over the samples of one epoch.

    In each sample, the first columns are the sites that stand for the places; the ranks follow.
    With docks, `places` ends with the place of each of the first columns' nearest dock.
    """
    place_count, levels = now.shape
    best = np.empty(levels)
    for sample in range(len(visits)):
        for place in range(place_count):
            here = visits[sample, place]
            best[:], kept = 0.0, home_mj(rules, here) / step_mj
            _offer(best, later[places[sample, place]], 0.0, rules.sleep_mj / step_mj, kept)
            if rules.dock_action != NO_DOCKS:
                docked = later[places[sample, visits.shape[1] + place]]
                for level in range(levels):
                    steps = max(level - docking_mj(rules, here) / step_mj, 0.0)
                    best[level] = max(best[level], interpolate(docked, steps))
            for option in range(place_count - 1, visits.shape[1]):
                column = place if option < place_count else option
                there, goal = visits[sample, column], places[sample, column]
                steps, kept = move_mj(rules, here, there) / step_mj, home_mj(rules, there) / step_mj
                _offer(best, later[goal], traffic[sample, column], steps, kept)
            for level in range(levels):
                now[place, level] += best[level] / len(visits)


@kernel
def _offer(best: Floats, later: Floats, traffic: float, steps: float, kept: float) -> None:
    """Raise `best` to the value of one action, at each level of spare that can pay for it.

    The action costs `steps` levels and must leave `kept`. `later` is interpolated between levels.
    """
    if steps + kept > len(best) - 1:
        return
    shift, first = int(np.ceil(steps)), int(np.ceil(steps + kept))
    weight, covered, later = shift - steps, best[first:], later[first - shift :]
    above = later[min(shift, 1) :]
    for level in range(len(covered)):
        value = traffic + later[level] + (above[level] - later[level]) * weight
        covered[level] = value if value > covered[level] else covered[level]

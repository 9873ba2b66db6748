"""Solves the assignment problem of one epoch: which RABS should take which site.

SciPy solves the same problem, but a fit or a training run needs millions of small ones, and
SciPy cannot be called from a kernel.
"""

import math

import numpy as np

from rabs_gym.envs.observation import flight_cost
from rabs_gym.support.checks import Floats, Ints
from rabs_gym.support.kernels import kernel

_FREE = -1
_flight_cost = kernel(flight_cost)


@kernel
def assign(gains: Floats) -> Ints:
    """Return a different column for each row, such that the total gain is highest.

    There must be at least as many columns as rows.
    """
    rows, columns = gains.shape
    owner, before = np.full(columns + 1, _FREE), np.empty(columns, np.int64)
    profit, toll, slack = np.zeros(rows), np.zeros(columns), np.empty(columns)
    visited = np.empty(columns, np.bool_)
    for row in range(rows):
        # The Hungarian method: a shortest path from the new row to a column that is still free.
        slack[:], visited[:], owner[columns], at = np.inf, False, row, columns
        while owner[at] != _FREE:
            mover, least, nearest = owner[at], np.inf, 0
            for column in range(columns):
                if not visited[column]:
                    loss = profit[mover] + toll[column] - gains[mover, column]
                    if loss < slack[column]:
                        slack[column], before[column] = loss, at
                    if slack[column] < least:
                        least, nearest = slack[column], column
            profit[row] -= least
            for column in range(columns):
                if visited[column]:
                    profit[owner[column]] -= least
                    toll[column] += least
                else:
                    slack[column] -= least
            visited[nearest], at = True, nearest
        while at != columns:
            owner[at] = owner[before[at]]
            at = before[at]
    chosen = np.empty(rows, np.int64)
    for column in range(columns):
        if owner[column] != _FREE:
            chosen[owner[column]] = column
    return chosen


@kernel
def claims(gains: Floats) -> Floats:
    """Return each column's *claim*: how far the rows' best total falls without that column.

    These are the Vickrey-Clarke-Groves prices for one more row. If that row takes the column with
    its highest gain less the claim, it plays its part in the best assignment of all the rows.
    Gains are 0 or more, and there are enough columns for `assign`.
    """
    chosen, claim = assign(gains), np.zeros(gains.shape[1])
    for row, own in enumerate(chosen):
        claim[own] = gains[row, own]
    for _ in range(len(chosen)):  # A displaced row may displace another, and so on.
        settled = True
        for row, own in enumerate(chosen):
            second = 0.0
            for column in range(len(claim)):
                if column != own:
                    second = max(second, gains[row, column] - claim[column])
            if gains[row, own] - second < claim[own]:
                claim[own], settled = gains[row, own] - second, False
        if settled:
            break
    return claim


@kernel
def rivals_claims(
    traffic: Floats, sites: Floats, serve: float, rivals: Floats, home_radius: float, doubt: float
) -> Floats:
    """Return the `claims` of other RABS on one RABS's candidates, in the observation's units.

    `rivals` has a row for each of them: x, y, its price of energy, and its spare. `home_radius` is
    the root mean square error of their positions. They discount a site's traffic by the factor
    `exp(-doubt * distance)`.
    """
    count, ranked = len(traffic), 0  # The current site may be there a second time, by its rank.
    for c in range(1, count):
        if traffic[c] == traffic[0] and sites[c, 0] == sites[0, 0] and sites[c, 1] == sites[0, 1]:
            ranked = c
    gains = np.zeros((len(rivals), max(count, len(rivals))))
    for row in range(len(rivals)):
        x, y, price, spare = rivals[row, 0], rivals[row, 1], rivals[row, 2], rivals[row, 3]
        for c in range(count):
            distance = math.sqrt((sites[c, 0] - x) ** 2 + (sites[c, 1] - y) ** 2)
            cost = serve + _flight_cost(math.sqrt(distance**2 + home_radius**2), serve)
            if cost <= spare and (c > 0 or (distance == 0 and not ranked)):
                believed = traffic[c] * math.exp(-doubt * distance) if doubt else traffic[c]
                gains[row, c] = max(believed - price * cost, 0.0)
    claim = claims(gains)[:count]
    claim[0] = claim[ranked]
    return claim

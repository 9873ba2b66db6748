"""The best sites of each epoch, and the starts that follow from them."""

import numpy as np
from numpy.typing import NDArray

from rabs_gym.problem.layout import Layout
from rabs_gym.problem.radio import radio_of
from rabs_gym.support.checks import Floats
from rabs_gym.support.kernels import inner_kernel, kernel, long_kernel

Ranks = NDArray[np.int32]

_ROOM = 32  # Sites that are sieved at once, for each rank.


@kernel
def rank_sites(traffic: Floats, ranks: Ranks, ranked_traffic: Floats) -> None:
    """Write each epoch's best sites and their traffic, best first, ties to the lower index.

    It sieves the sites and then counts, since a sort's branches cannot be predicted.
    """
    count, depth = traffic.shape[1], ranks.shape[1]
    room = min(count, _ROOM * depth)
    sites, values, tops = np.empty(room, np.int32), np.empty(room), np.empty(2 * depth)
    for epoch in range(len(traffic)):
        for site in range(room):
            sites[site], values[site] = site, traffic[epoch, site]
        left, floor = _sieve(sites, values, room, tops) if room > 2 * depth else (room, -1.0)
        for site in range(room, count):  # In a long list, few of the rest get past the floor.
            if traffic[epoch, np.uint64(site)] > floor:
                sites[left], values[left], left = site, traffic[epoch, site], left + 1
                if left == room:
                    left, floor = _sieve(sites, values, left, tops)
        while left > 4 * depth:
            left, floor = _sieve(sites, values, left, tops)
        for i in range(left):
            value, rank = values[i], 0
            for j in range(left):
                rank += (values[j] > value) | ((values[j] == value) & (j < i))
            if rank < depth:
                ranks[epoch, np.uint64(rank)] = sites[i]
                ranked_traffic[epoch, np.uint64(rank)] = value


@inner_kernel
def _sieve(sites: Ranks, values: Floats, count: int, tops: Floats) -> tuple[int, float]:
    """Drop some of the first `count` sites that cannot rank, and keep the order of the others.

    The sites are dealt into 2k groups for k ranks. The floor is the k-th largest of the groups'
    maxima. At least k sites reach it, so a site below it cannot rank. Returns how many sites
    stay, and the floor.
    """
    groups, depth = len(tops), len(tops) // 2
    for group in range(groups):
        tops[group] = values[group]
    for first in range(groups, count, groups):
        for group in range(min(groups, count - first)):
            value = values[np.uint64(first + group)]
            tops[group] = value if value > tops[group] else tops[group]
    floor = -1.0
    for group in range(groups):
        reaching = 0
        for other in range(groups):
            reaching += tops[other] >= tops[group]
        reached = tops[group] if reaching >= depth else -1.0
        floor = reached if reached > floor else floor
    kept = ties = 0
    for i in range(count):
        site, value = sites[i], values[i]
        sites[np.uint64(kept)], values[np.uint64(kept)] = site, value
        ties += value == floor
        kept += (value > floor) | ((value == floor) & (ties <= depth))
    return kept, floor


def rank_episodes(traffic: Floats, ranks: Ranks, ranked_traffic: Floats) -> None:
    """Do `rank_sites` for each episode."""
    # An instance's traffic is read-only, and Numba would compile again for traffic that is not.
    read_only = traffic.view()
    read_only.setflags(write=False)
    _rank_each(read_only, ranks, ranked_traffic)


@long_kernel
def _rank_each(traffic: Floats, ranks: Ranks, ranked_traffic: Floats) -> None:
    for i in range(len(traffic)):
        rank_sites(traffic[i], ranks[i], ranked_traffic[i])


def ranked(traffic: Floats, top_k: int) -> tuple[Ranks, Floats]:
    """The `top_k` best sites of each epoch (fewer if sites run out), and their traffic."""
    shape = (traffic.shape[0], min(top_k, traffic.shape[1]))
    ranks, ranked_traffic = np.empty(shape, np.int32), np.empty(shape)
    rank_sites(traffic, ranks, ranked_traffic)
    return ranks, ranked_traffic


def ranks_of(layout: Layout, demand: Floats, depth: int) -> Ranks:
    """Return so many of each epoch's best sites. With a range, they are spread out."""
    if layout.range_m is None:
        return ranked(demand, depth)[0]
    return radio_of(layout).spread(demand, depth)


def start_sites(layout: Layout, traffic: Floats, ranks: Ranks) -> Ranks:
    """Return where each RABS of some episodes starts: as given, or else at the first dock.

    Without either, RABS i starts at the i-th best site.
    """
    if layout.start_site is not None or layout.docks:
        start = layout.docks[0] if layout.start_site is None else layout.start_site
        return np.full((len(traffic), layout.fleet), start, np.int32)
    if layout.fleet <= ranks.shape[2]:
        return ranks[:, 0, : layout.fleet]
    return ranks_of(layout, np.ascontiguousarray(traffic[:, 0]), layout.fleet)

"""The traffic that a batch of episodes plays, with what is worked out from it in advance."""

from typing import NamedTuple

import numpy as np

from rabs_gym.problem.layout import Layout, demand_points
from rabs_gym.problem.radio import radio_of
from rabs_gym.problem.ranking import Ranks, rank_episodes, start_sites
from rabs_gym.support.checks import Float32s, Floats, Ints


class Slots(NamedTuple):
    """Each slot holds one instance's traffic, and several episodes may play the same slot.

    Attributes:
        traffic: What a lone RABS serves, shape (slots, epochs, sites).
        reported: What a policy is shown. Without late reports, it is the same array.
        hours: Each epoch's hour of day. It is NaN in a slot that has not been filled.
        ranks: The best sites of each epoch as reported, shape (slots, epochs, ranks).
        ranked_traffic: The reports at those sites.
        starts: The site where each RABS starts, shape (slots, fleet).
        clock: The sine and cosine of each epoch's hour, and of the hour after the last.
        demand: The instance's traffic. Without a range, it is the same array as `traffic`.
        reported_demand: Its reports. Without a range, it is the same array as `reported`.
    """

    traffic: Floats
    reported: Floats
    hours: Floats
    ranks: Ranks
    ranked_traffic: Floats
    starts: Ints
    clock: Float32s
    demand: Floats
    reported_demand: Floats

    @classmethod
    def empty(cls, layout: Layout, count: int, *, reports: bool) -> "Slots":
        horizon, sites = layout.horizon, len(layout.sites)

        def with_reports(columns: int) -> tuple[Floats, Floats]:
            actual = np.zeros((count, horizon, columns))
            return actual, np.zeros(actual.shape) if reports else actual

        by_site, ranked = with_reports(sites), (count, horizon, min(layout.top_k, sites))
        by_point = by_site if layout.range_m is None else with_reports(len(demand_points(layout)))
        return cls(
            *by_site,
            hours=np.full((count, horizon), np.nan),
            ranks=np.zeros(ranked, np.int32),
            ranked_traffic=np.zeros(ranked),
            starts=np.zeros((count, layout.fleet), np.int64),
            clock=np.zeros((count, horizon + 1, 2), np.float32),
            demand=by_point[0],
            reported_demand=by_point[1],
        )

    @property
    def has_reports(self) -> bool:
        return self.reported is not self.traffic

    def prepare(self, layout: Layout, which: slice, hours: Floats) -> None:
        """Work out all else from the demand and its reports, just written to some slots."""
        reported, ranks = self.reported_demand[which], self.ranks[which]
        if layout.range_m is None:
            rank_episodes(reported, ranks, self.ranked_traffic[which])
        else:
            self.traffic[which] = (radio := radio_of(layout)).alone(self.demand[which])
            if self.has_reports:
                self.reported[which] = radio.alone(reported)
            ranks[:] = radio.spread(reported, layout.top_k)
            self.ranked_traffic[which] = np.take_along_axis(self.reported[which], ranks, axis=2)
        self.starts[which] = start_sites(layout, reported, ranks)
        if (hours != self.hours[which]).any():
            self.hours[which] = hours
            angle = np.concatenate([hours, hours[..., -1:] + 1], axis=-1) * (np.pi / 12)
            self.clock[which, :, 0], self.clock[which, :, 1] = np.sin(angle), np.cos(angle)

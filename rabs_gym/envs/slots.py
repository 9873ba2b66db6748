"""The traffic that a batch of episodes plays, with what is worked out from it in advance."""

from typing import NamedTuple

import numpy as np

from rabs_gym.problem.layout import Layout
from rabs_gym.problem.ranking import Ranks, rank_episodes, start_sites
from rabs_gym.support.checks import Float32s, Floats, Ints


class Slots(NamedTuple):
    """Each slot holds one instance's traffic, and several episodes may play the same slot.

    Attributes:
        traffic: What is served, shape (slots, epochs, sites).
        reported: What a policy is shown. Without late reports, it is the same array.
        hours: Each epoch's hour of day. It is NaN in a slot that has not been filled.
        ranks: The best sites of each epoch as reported, shape (slots, epochs, ranks).
        ranked_traffic: The reports at those sites.
        starts: The site where each RABS starts, shape (slots, fleet).
        clock: The sine and cosine of each epoch's hour, and of the hour after the last.
    """

    traffic: Floats
    reported: Floats
    hours: Floats
    ranks: Ranks
    ranked_traffic: Floats
    starts: Ints
    clock: Float32s

    @classmethod
    def empty(cls, layout: Layout, count: int, *, reports: bool) -> "Slots":
        horizon, sites = layout.horizon, len(layout.sites)
        traffic, ranked = (
            np.zeros((count, horizon, sites)),
            (count, horizon, min(layout.top_k, sites)),
        )
        return cls(
            traffic=traffic,
            reported=np.zeros(traffic.shape) if reports else traffic,
            hours=np.full((count, horizon), np.nan),
            ranks=np.zeros(ranked, np.int32),
            ranked_traffic=np.zeros(ranked),
            starts=np.zeros((count, layout.fleet), np.int64),
            clock=np.zeros((count, horizon + 1, 2), np.float32),
        )

    @property
    def has_reports(self) -> bool:
        return self.reported is not self.traffic

    def prepare(self, layout: Layout, which: slice, hours: Floats) -> None:
        """Rank the reports just written to some slots, and set their starts and clocks."""
        reported, ranks = self.reported[which], self.ranks[which]
        rank_episodes(reported, ranks, self.ranked_traffic[which])
        self.starts[which] = start_sites(layout, reported, ranks)
        if (hours != self.hours[which]).any():
            self.hours[which] = hours
            angle = np.concatenate([hours, hours[..., -1:] + 1], axis=-1) * (np.pi / 12)
            self.clock[which, :, 0], self.clock[which, :, 1] = np.sin(angle), np.cos(angle)

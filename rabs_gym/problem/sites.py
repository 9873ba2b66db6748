"""A site list: the ids and positions of the places where a RABS can perch."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np

from rabs_gym.problem.coordinates import Coordinates, Frame
from rabs_gym.support.checks import Floats, frozen_floats
from rabs_gym.support.errors import RabsError
from rabs_gym.support.wording import counted, sample


@dataclass(frozen=True, eq=False)
class Sites:
    """The places where a RABS can perch. Get them from `read_sites`.

    Attributes:
        ids: The id of each site, as text.
        xy_m: Positions in metres east and north, shape (sites, 2).
        frame: Where on Earth those metres lie, so that positions from another file can be put
            beside them. `read_sites` sets it.
    """

    ids: tuple[str, ...] = field(repr=False)
    xy_m: Floats
    frame: Frame | None = field(default=None, repr=False, kw_only=True)
    # Not a field, so `replace` drops it together with the positions that it describes.
    _coordinates: ClassVar[Coordinates | None] = None

    def __post_init__(self) -> None:
        xy_m = frozen_floats("xy_m", self.xy_m)
        if xy_m.ndim != 2 or xy_m.shape[1] != 2 or not len(xy_m):
            raise RabsError(f"xy_m needs one (x, y) row per site, not the shape {xy_m.shape}.")
        object.__setattr__(self, "xy_m", xy_m)
        object.__setattr__(self, "ids", checked_ids(self.ids, len(xy_m), "rows of xy_m"))


def with_coordinates(sites: Sites, coordinates: Coordinates | None) -> Sites:
    """Record the positions as their file gives them, in sites that have just been made."""
    object.__setattr__(sites, "_coordinates", coordinates)
    return sites


def coordinates_of(sites: Sites) -> Coordinates:
    """Return the positions in their file's system, also for sites that it does not list."""
    if sites._coordinates is not None:
        return sites._coordinates
    if sites.frame is None:
        return Coordinates(sites.xy_m, "metres")
    return sites.frame.coordinates(sites.xy_m, sites.frame.crs)


def subset(sites: Sites, rows: Iterable[int]) -> Sites:
    rows = list(rows)
    kept = replace(sites, ids=tuple(sites.ids[row] for row in rows), xy_m=sites.xy_m[rows])
    own = sites._coordinates
    return with_coordinates(kept, own and Coordinates(own.xy[rows], own.crs))


def checked_ids(ids: object, count: int, of: str) -> tuple[str, ...]:
    if isinstance(ids, str) or not isinstance(ids, Iterable):
        raise RabsError(f"ids must be a list with one text per site, not {ids!r}.")
    given = list(ids)
    for one in given:
        if not isinstance(one, str | int | np.integer) or one == "":
            raise RabsError(f"Every id must be text or a whole number, not {one!r}.")
    texts = tuple(map(str, given))
    if len(texts) != count:
        raise RabsError(f"There are {counted(len(texts), 'id')} for {count:,} {of}.")
    if repeated := [text for text, times in Counter(texts).items() if times > 1]:
        raise RabsError(f"Every id must differ from the others. Repeated: {sample(repeated)}.")
    return texts

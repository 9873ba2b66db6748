"""Reading a site list: check, crop and project what the file holds."""

from collections.abc import Sequence

import numpy as np

from rabs_gym.data import limits
from rabs_gym.data.formats.columns import open_table
from rabs_gym.data.formats.input_file import Source, counted, quoted
from rabs_gym.data.options import SITE_OPTIONS, check_options
from rabs_gym.data.sites.from_geojson import geojson_places
from rabs_gym.data.sites.from_table import NAMES, table_places
from rabs_gym.data.sites.ids import Places
from rabs_gym.data.sites.projection import guess_crs, to_metres
from rabs_gym.data.values import Sites
from rabs_gym.support.checks import Floats, Ints
from rabs_gym.support.files import PathLike


def read_sites(
    path: PathLike,
    *,
    id_column: str | None = None,
    x_column: str | None = None,
    y_column: str | None = None,
    point_column: str | None = None,
    point_order: str | None = None,
    crs: str | None = None,
    bbox: Sequence[float] | None = None,
    skip_invalid: bool = False,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Sites:
    """Read sites from CSV, TSV, xlsx or GeoJSON, in the file's order.

    Degrees are projected to metres around the sites' centre, and a polygon stands for its
    centroid. `rabs_gym.data.options.SITE_OPTIONS` describes each option; those left out are
    worked out from the file. What is unclear raises `RabsError`, and what was assumed is
    reported as a `RabsNotice`.
    """
    check_options(SITE_OPTIONS, locals())
    source = Source.at(path, SITE_OPTIONS, encoding)
    if source.is_json():
        if x_column or y_column or point_column or point_order:
            raise source.error(
                "GeoJSON positions come from each feature's geometry. Drop the options for "
                f"coordinate columns, such as {source.option('x_column')}."
            )
        places = geojson_places(source, id_column)
    else:
        with open_table(source, sheet, [*NAMES, id_column, x_column, y_column, point_column]) as t:
            places = table_places(
                t,
                id_column=id_column,
                x_column=x_column,
                y_column=y_column,
                point_column=point_column,
                point_order=point_order,
                crs=crs,
                decimal=decimal,
            )
    crs = crs or places.crs or guess_crs(source, places.xy)

    rows = np.arange(len(places.xy))
    real = np.isfinite(to_metres(source, places.xy, crs).sum(axis=1))
    rows = _without(source, places, rows, ~real, f"no possible position in {crs}", skip_invalid)
    if bbox is not None:
        rows = _crop(source, places.xy, rows, bbox)
    xy_m = to_metres(source, places.xy[rows], crs)
    # Swapped or mistyped coordinates are often a real place, only on another continent.
    far = ~(np.hypot(*(xy_m - np.median(xy_m, axis=0)).T) <= limits.MAX_RADIUS_M)
    if far.any():
        fault = f"a position over {limits.MAX_RADIUS_M // 1000:,} km from the middle of the list"
        rows = _without(source, places, rows, far, fault, skip_invalid)
        xy_m = to_metres(source, places.xy[rows], crs)
    return Sites(_ids(source, places, rows), xy_m)


def _without(
    source: Source, places: Places, rows: Ints, bad: np.ndarray, fault: str, skip: bool
) -> Ints:
    if not bad.any():
        return rows
    named = [f"{places.where(row)} ({places.written(row)})" for row in rows[bad][:3]]
    report = f"{counted(bad.sum(), 'site')} with {fault}: {', '.join(named)}"
    report += ", ..." if bad.sum() > len(named) else "."
    if bad.all():
        raise source.error(
            f"{report} No site is left. Check that x and y are not swapped, and set "
            f"{source.option('crs')} if the coordinates are of another kind."
        )
    if not skip:
        raise source.error(
            f"{report} Correct the file, or leave such sites out with "
            f"{source.option('skip_invalid', True)}."
        )
    source.notice(f"left out {report}")
    return rows[~bad]


def _crop(source: Source, xy: Floats, rows: Ints, bbox: Sequence[float]) -> Ints:
    xy = xy[rows]
    inside = ((xy >= bbox[:2]) & (xy <= bbox[2:])).all(axis=1)
    if not inside.any():
        extent = ", ".join(f"{edge:.8g}" for edge in (*xy.min(axis=0), *xy.max(axis=0)))
        raise source.error(
            f"no site is within {source.option('bbox')} {list(bbox)}. As west, south, east, "
            f"north, the sites span [{extent}]."
        )
    if not inside.all():
        source.notice(
            f"left out {counted((~inside).sum(), 'site')} outside the bounding box; "
            f"{inside.sum():,} kept."
        )
    return rows[inside]


def _ids(source: Source, places: Places, rows: Ints) -> tuple[str, ...]:
    fix = f"Give each site its own id, or choose another column with {source.option('id_column')}."
    if places.ids is None:
        source.notice(
            f"found no id column, so the {counted(len(places.xy), 'site')} got the ids 1, 2, ... "
            f"in file order. If it has one, name it with {source.option('id_column')}."
        )
        return tuple(str(row + 1) for row in rows)
    first_row: dict[str, int] = {}
    for row in rows.tolist():
        site = places.ids[row]
        if not site:
            raise source.error(f"{places.where(row)} has no id. {fix}")
        if first_row.setdefault(site, row) != row:
            raise source.error(
                f"{places.where(first_row[site])} and {places.where(row)} both have the id "
                f"{quoted(site)}. {fix}"
            )
    return tuple(first_row)

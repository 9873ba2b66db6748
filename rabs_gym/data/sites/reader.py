"""Reading a site list: check, crop and project what the file holds."""

from collections.abc import Mapping, Sequence
from statistics import mode
from typing import Any

import numpy as np

from rabs_gym.data import limits
from rabs_gym.data.demand.join import AliasedSites
from rabs_gym.data.formats.cells import Texts, is_blank, trim
from rabs_gym.data.formats.input_file import Source
from rabs_gym.data.formats.numbers import angle
from rabs_gym.data.formats.paths import find_sources
from rabs_gym.data.formats.table import TABLE_FORMATS, Table, open_table
from rabs_gym.data.options import SITE_OPTIONS, Option
from rabs_gym.data.sites import columns
from rabs_gym.data.sites.columns import ROW_NUMBER, RawSites
from rabs_gym.data.sites.from_geojson import json_places
from rabs_gym.data.sites.from_kml import kml_places
from rabs_gym.data.sites.from_layers import layer_places
from rabs_gym.problem.coordinates import Coordinates, centred, possible
from rabs_gym.problem.sites import Sites, with_coordinates
from rabs_gym.support.checks import Bools, Floats, Ints
from rabs_gym.support.files import PathLike
from rabs_gym.support.wording import counted, quoted, sample

_MAP_READERS = {
    "JSON": json_places,
    "KML": kml_places,
    "shapefile": layer_places,
    "GeoPackage": layer_places,
}
# A site is a stray if it is this far from the middle, and this many times as far as the rest reach.
_STRAY_M, _STRAY_FACTOR = 10_000, 3
# Strays with no such gap before them reach this many times as far as three quarters of the sites.
# They begin at the first smaller gap.
_TAIL_FACTOR, _TAIL_GAP_FACTOR = 10, 1.15


def read_sites(
    path: PathLike,
    *,
    id_column: str | int | None = None,
    x_column: str | int | None = None,
    y_column: str | int | None = None,
    point_column: str | int | None = None,
    point_order: str | None = None,
    crs: str | None = None,
    bbox: Sequence[float] | None = None,
    skip_invalid: bool = False,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Sites:
    """Read `Sites` from a table or a map, in the file's order.

    Degrees are projected to metres around the sites' centre, and a polygon stands for its
    centroid. Each option is also a flag, which `rabs inspect --help` describes. Those left out
    are worked out from the file. What is unclear raises `RabsError`, and what was assumed is
    reported as a `RabsNotice`.
    """
    return load_sites(SITE_OPTIONS, locals())


def load_sites(options: tuple[Option, ...], given: Mapping[str, Any]) -> Sites:
    """`read_sites`, with the flags that its messages should name."""
    source, *others = find_sources(options, given)
    if others:
        names = [each.member or each.path.name for each in (source, *others)]
        fix = f"Choose one with {source.option('sheet')}" if source.member else "Name one"
        fix = "Save its parts as one file" if source.folder else fix
        raise source.error(f"a site list is one file, and here are {sample(names, 30)}. {fix}.")
    places = _places(source)
    crs = columns.checked_crs(source, given["crs"] or places.crs, places.xy)

    rows = np.arange(len(places.xy))
    fault = f"no possible position in {crs if len(crs) < 40 else 'its coordinate system'}"
    fault = fault if np.isfinite(places.xy).all(axis=1).any() else "no possible position"
    rows = _without(source, places, rows, ~possible(places.xy, crs), fault)
    if given["bbox"] is not None:
        rows = _crop(source, places, rows, given["bbox"])
    xy_m, frame = centred(places.xy[rows], crs)
    # Swapped or mistyped coordinates are often a real place, only on another continent.
    far = ~(_from_middle_m(xy_m) <= limits.MAX_RADIUS_M)
    if far.any():
        fault = f"a position over {limits.MAX_RADIUS_M // 1000:,} km from the middle of the list"
        rows = _without(source, places, rows, far, fault)
        xy_m, frame = centred(places.xy[rows], crs)
    ids = _ids(source, places, rows)
    if given["bbox"] is None:
        _name_strays(source, places, rows, ids, _from_middle_m(xy_m))
    sites = Sites(ids, xy_m, frame=frame)
    if places.aliases and len(set(places.aliases)) == len(places.aliases):
        aliases = {site: places.aliases[row] for site, row in zip(ids, rows.tolist(), strict=True)}
        sites = AliasedSites(ids, xy_m, aliases, frame=frame)
    return with_coordinates(sites, Coordinates(places.xy[rows], crs))


def _from_middle_m(xy_m: Floats) -> Floats:
    return np.hypot(*(xy_m - np.median(xy_m, axis=0)).T)


def _city_radius_m(distance_m: Floats) -> float:
    """How far from the middle the sites reach, without the strays."""

    def before_gap(outer_m: Floats, factor: float) -> float:
        gaps = outer_m[1:] > np.maximum(factor * outer_m[:-1], _STRAY_M)
        return outer_m[np.r_[gaps, True].argmax()]

    sorted_m = np.sort(distance_m)
    radius_m = before_gap(sorted_m[len(sorted_m) // 2 :], _STRAY_FACTOR)
    outer_m = sorted_m[3 * len(sorted_m) // 4 :]
    if radius_m <= _TAIL_FACTOR * outer_m[0]:
        return radius_m
    return min(before_gap(outer_m, _TAIL_GAP_FACTOR), max(_STRAY_FACTOR * outer_m[0], _STRAY_M))


def _name_strays(
    source: Source, places: RawSites, rows: Ints, ids: Sequence[str], distance_m: Floats
) -> None:
    """Give a notice if some sites are far from most, with a box that holds the rest."""
    far = distance_m > _city_radius_m(distance_m)
    if not far.any():
        return
    farthest = np.argsort(-distance_m, kind="stable")[: min(far.sum(), 3)]
    named = [
        f"{quoted(ids[at])} ({places.where(rows[at])}) is {distance_m[at] / 1000:,.0f} km away"
        for at in farthest
    ]
    near = places.xy[rows[~far]]
    # Edges on a round step, of some 100 m, just outside the sites.
    steps = 1000 if np.abs(near).max() <= 180 else 0.01
    edges = (*np.ceil(near.min(axis=0) * steps) - 1, *np.floor(near.max(axis=0) * steps) + 1)
    box = [round(float(edge) / steps, 3) for edge in edges]
    source.notice(
        f"kept {counted(far.sum(), 'site')} far from the middle of the other {(~far).sum():,}: "
        f"{', '.join(named)}{', ...' if far.sum() > len(named) else '.'} To leave out what is that "
        f"far, set {source.option('bbox', box)}."
    )


def _places(source: Source) -> RawSites:
    if source.format in TABLE_FORMATS:
        return _table_places(source)
    if source.format not in _MAP_READERS:
        raise source.error(
            f"its format is {source.format}, which is not read as a site list. Save it as CSV, or "
            "pass an array of metres as the sites."
        )
    keywords = ["x_column", "y_column", "point_column", "point_order"]
    source.refuse(keywords, "a map's positions come from each feature's geometry")
    return _MAP_READERS[source.format](source)


def _without(source: Source, places: RawSites, rows: Ints, bad: Bools, fault: str) -> Ints:
    if not bad.any():
        return rows
    named = [f"{places.where(row)} ({places.written(row)})" for row in rows[bad][:3]]
    report = f"{counted(bad.sum(), 'site')} with {fault}: {', '.join(named)}"
    report += ", ..." if bad.sum() > len(named) else "."
    if bad.all() and not np.isfinite(places.xy[rows]).all(axis=1).any():
        raise source.error(
            f"{report} No site is left. A site needs two numbers, a point or a polygon."
        )
    if bad.all():
        raise source.error(
            f"{report} No site is left. Check that x and y are not swapped, and set "
            f"{source.option('crs')} if the coordinates are of another kind."
        )
    if not source.given["skip_invalid"]:
        raise source.error(
            f"{report} Correct the file, or leave such sites out with "
            f"{source.option('skip_invalid', True)}."
        )
    source.notice(f"left out {report}")
    return rows[~bad]


def _crop(source: Source, places: RawSites, rows: Ints, bbox: Sequence[float]) -> Ints:
    xy = places.xy[rows]
    inside = ((xy >= bbox[:2]) & (xy <= bbox[2:])).all(axis=1)
    if not inside.any():
        extent = ", ".join(f"{edge:.8g}" for edge in (*xy.min(axis=0), *xy.max(axis=0)))
        raise source.error(
            f"no site is within {source.option('bbox')} {list(bbox)}. As west, south, east, "
            f"north, the sites span [{extent}]."
        )
    if outside := (~inside).sum() + (places.count or len(places.xy)) - len(places.xy):
        source.notice(
            f"left out {counted(outside, 'site')} outside the bounding box; {inside.sum():,} kept."
        )
    return rows[inside]


def _ids(source: Source, places: RawSites, rows: Ints) -> tuple[str, ...]:
    fix = (
        f"Give each site its own id, or choose another column with {source.option('id_column')}. "
        "Unless a trace names the sites by these ids, you can also number the rows, with "
        f"{source.option('id_column', ROW_NUMBER)}."
    )
    if places.ids is None:
        if source.given["id_column"] is None:
            source.notice(
                f"found no id column, so the {counted(len(rows), 'site')} got their numbers in the "
                f"file as ids, from 1. If it has one, name it with {source.option('id_column')}."
            )
        numbers = rows if places.numbers is None else places.numbers[rows]
        return tuple(str(number + 1) for number in numbers)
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


def _table_places(source: Source) -> RawSites:
    with open_table(source, columns.USUAL_NAMES) as table:
        header, place = table.header, columns.required_columns(table.header)
        crs = source.given["crs"]
        if len(place) == 2:
            crs = crs or columns.crs_of_names(header, place)
            axes = [_usual_axis(table.below(at)) for at in place]
            crs = crs or ("degrees" if any(axes) else None)
            # Surveyors call the northing x.
            place = place[::-1] if axes[0] == "lat" or axes[1] == "lon" else place
            table.numbers.in_degrees = crs == "degrees" or any(axes)
        used = list(dict.fromkeys([*place, *columns.id_columns(header)]))
        numbers, lines, cells, count = _table_rows(table, used, crop=len(place) == 2)
    if len(place) == 2:
        xy = table.numbers.read(cells[:, :2])
    else:
        order = source.given["point_order"]
        xy, crs, _ = columns.read_points(table, place[0], cells[:, 0], order, crs)
    return RawSites(
        ids=columns.choose_ids(header, lambda at: [*map(trim, cells[:, used.index(at)])]),
        xy=xy,
        crs=crs,
        where=lambda row: source.place(lines[row]),
        written=lambda row: ", ".join(
            f"{header.names[at] if header.written else header.label(at)} {quoted(cell)}"
            for at, cell in zip(place, cells[row], strict=False)
        ),
        numbers=numbers,
        count=count,
    )


def _usual_axis(cells: list[str]) -> str | None:
    """What most of these cells say about their axis, or None if most are no angles."""
    angles = [angle(cell) for cell in cells if not is_blank(cell)]
    return mode([each and each.axis for each in angles] or [None])


def _table_rows(table: Table, used: list[int], *, crop: bool) -> tuple[Ints, Ints, Texts, int]:
    """The rows' numbers, lines and cells in these columns, and how many rows the file has.

    With `crop`, the first two columns are x and y.
    """
    source, bbox = table.source, table.source.given["bbox"]
    blocks, count, kept = [], 0, 0
    for read in table.blocks(used, []):
        cells = np.column_stack([each.cells() for each in read.texts])
        blocks.append((count + np.arange(len(cells)), read.lines, cells))
        count, kept = count + len(cells), kept + len(cells)
        # A list too long to hold, such as a country's cell towers, is cropped as it is read.
        if kept > limits.MAX_SITES and bbox is not None and crop:
            for at, block in enumerate(blocks):
                xy = table.numbers.read(block[2][:, :2])
                near = ~((xy < bbox[:2]) | (xy > bbox[2:])).any(axis=1)
                near[:1] |= at == 0  # One stays, so that an empty box can be explained.
                blocks[at] = (block[0][near], block[1][near], block[2][near])
            kept = sum(len(block[0]) for block in blocks)
        source.limit(kept, limits.MAX_SITES, "sites", f"Keep one area with {source.option('bbox')}")
    numbers, lines, cells = (np.concatenate(parts) for parts in zip(*blocks, strict=True))
    return numbers, lines, cells, count

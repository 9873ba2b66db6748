"""The one place that decides how a table is laid out.

An option decides first. Otherwise the evidence does: whether the headers are in the site list,
whether times repeat, whether a column tells repeated rows apart, and whether times keep a step.
Where that leaves it unclear, the error gives advice, and following it must not misread the file.
"""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial

from rabs_gym.data.formats.input_file import Source
from rabs_gym.data.formats.table import TABLE_FORMATS, Table
from rabs_gym.data.sites.columns import prefixed_pairs
from rabs_gym.data.traces import evidence, names, orientation, stations
from rabs_gym.data.traces.columns import event_times, is_text, time_columns, value_column
from rabs_gym.data.traces.evidence import Sample, has_event_positions, look_ahead
from rabs_gym.data.traces.names import MANY_COLUMNS, SITE, VALUE
from rabs_gym.data.traces.timeline import DAYS_TOO_COARSE
from rabs_gym.support.errors import RabsError

_IF_STATIONS = "If each file is a site, give a site list that has their names for ids."


@dataclass(frozen=True)
class Layout:
    """Which column holds what."""

    kind: str  # a value of the option `layout`, or "station" for a file that is one site
    time: list[int]  # none, one, or a date and a time of day
    site: int | None  # only where each row names its site
    values: list[int]
    across: list[str] | None = None  # the time of each of those columns, if it is transposed
    station: str | None = None  # the id of a file that is one site
    assumed: bool = False  # True if it is wide only because nothing shows another layout


class LayoutFinder:
    """Finds the layout of each file of one trace. Files with the same header share theirs."""

    def __init__(self, sources: Sequence[Source], site_ids: Collection[str] | None) -> None:
        """`site_ids` are those that the trace will be joined by, or None if there is no list."""
        self._sources, self._site_ids, self._listed = sources, site_ids, site_ids or ()
        self._known: dict[tuple[str, ...], Layout] = {}
        self._first: Layout | None = None
        self._file_sites: dict[int, str] | None = None

    def of(self, table: Table) -> Layout:
        header = tuple(table.header.names)
        layout = self._known.get(header) or self._find(table)
        self._first = self._first or layout
        # In the other two, the first row may be data.
        if layout.kind not in ("matrix", "transposed"):
            self._known[header] = layout
        if layout.kind != "station":
            return layout
        named = (self._file_sites or {}).get(id(table.source))
        return replace(layout, station=named or stations.file_site(self._sources[0]))

    def _find(self, table: Table) -> Layout:
        source, header, option = table.source, table.header, table.source.option
        asked, time, site, value = (
            source.given[name] for name in ("layout", "time_column", "site_column", "value_column")
        )
        if self._first and self._first.kind == "events":
            asked, by_place = "events", self._first.site is None
        else:
            by_place = not self._first and has_event_positions(table, self._site_ids)
        if by_place:
            return Layout("events", event_times(table), None, [])
        if asked == "transposed" or (not (asked or time or value) and orientation.is_across(table)):
            return Layout("transposed", [], *orientation.columns_across(table))
        orientation.refuse_times_as_names(table)
        if asked in ("wide", "matrix"):
            source.refuse(["site_column", "value_column"], "each of its columns is a site")
        if asked == "matrix" or (
            not (asked or time or site or value) and orientation.is_bare(table)
        ):
            return Layout("matrix", [], None, orientation.matrix_columns(table))

        time_at = event_times(table) if asked == "events" else time_columns(table)
        if asked != "events" and time_at and evidence.are_days(table, time_at):
            raise source.error(DAYS_TOO_COARSE)
        # An unnamed first column that holds no times is the index that pandas writes.
        rest = [at for at, name in enumerate(header.names) if at not in time_at and (at or name)]
        if time_at and not site and asked != "wide":
            rest = [at for at in rest if not evidence.numbers_rows(table, time_at, at)]
        listed = sum(header.names[at] in self._listed for at in rest) if header.written else 0
        site_at = None if asked == "wide" else self._site_column(table, time_at, rest)
        if site_at is not None and (asked or site or value or 2 * listed <= len(rest)):
            if not (asked or site) and self._site_ids and prefixed_pairs(header):
                # Ids from two unrelated files often match by chance, as 1, 2 and 3 do.
                source.notice(
                    "its rows were joined to the sites by id, and its positions were not used. Set "
                    f"{option('layout', 'events')} to join by place, or 'long' to keep it so."
                )
            return self._by_row(table, time_at, site_at, rest, asked)
        if asked in ("long", "events"):
            raise self._ask_for_sites(table, time_at, rest, events=asked == "events")
        if not asked:
            orientation.doubt_step_numbers(table, time_at)
        if asked or 2 * listed > len(rest) or (listed and not value) or not table.below(0):
            source.refuse(["value_column"] if listed else [], "its columns are in the site list")
            return Layout("wide", time_at, None, rest)
        return self._without_site_column(table, time_at, rest)

    def _site_column(self, table: Table, time: list[int], rest: list[int]) -> int | None:
        """The column that is named, has a usual name, or is all that a log has beside its times."""
        header = table.header
        keys = {header.keys[at] for at in rest}
        usual = [name for name in SITE if name in keys]
        if header.known(usual[:1])[1:] and not table.source.given["site_column"]:
            raise self._ask_for_sites(table, time, rest, events=False)
        at = header.find("site_column", usual)
        if at is None and len(rest) == 1 and names.is_place(header.names[rest[0]]):
            return None if header.names[rest[0]] in self._listed else rest[0]
        return at

    def _by_row(
        self, table: Table, time: list[int], site: int, rest: list[int], asked: str | None
    ) -> Layout:
        """Each row names its site, and is a step of a long trace or an event."""
        source, written = table.source, table.header.names
        others = [at for at in rest if at != site and written[at]]
        if asked == "events" or (
            time and not (asked or self._first) and _are_events(table, time, site, others)
        ):
            rivals = [written[at] for at in others if names.is_place(written[at])]
            source.notice_choice("site_column", "sites", [written[site]], rivals)
            return Layout("events", time, site, [])
        value = _value(table, time, others, "a long trace", _or_events(table))
        return Layout("long", time, site, [value])

    def _without_site_column(self, table: Table, time: list[int], rest: list[int]) -> Layout:
        """Each column is a site, or the file is one, or a column of ids has an unusual name."""
        source, header = table.source, table.header
        value = header.find("value_column", ())
        numeric = [at for at in rest[:MANY_COLUMNS] if header.names[at] and not is_text(table, at)]
        named = 2 <= len(rest) <= 10 and any(header.keys[at] in VALUE for at in rest)
        has_traffic = named or value is not None
        measured = has_traffic or evidence.are_measurements(table, numeric)
        if time and numeric and self._file_sites is None:
            # Whoever sets `duplicates` for files of plain traffic means them to overlap.
            compared = (measured or not source.given["duplicates"]) and len(rest) <= MANY_COLUMNS
            columns = [header.names[at] for at in (numeric if value is None else [value])]
            found = stations.file_sites(self._sources, self._listed, columns if compared else [])
            self._file_sites = dict(zip(map(id, self._sources), found or (), strict=False))
        if time:
            self._refuse_hidden_sites(table, time, rest, measured=measured)

        or_wide = f" If each column is a site, set {source.option('layout', 'wide')}."
        if self._file_sites or has_traffic:
            others = [at for at in rest if header.names[at]]
            value = _value(table, time, others, "one site's trace", "" if measured else or_wide)
            if self._sources[1:] and not self._file_sites:
                source.notice(f"took all the files for periods of one site. {_IF_STATIONS}")
            return Layout("station", time, None, [value])
        if measured:
            doubt = (
                f"{header.sample(numeric)} look like measurements. If the "
                f"file is one site's, name its traffic with {_value_option(table)}.{or_wide}"
            )
            # A level in dBm would otherwise be refused with the advice to take it for a gap.
            negative = any(re.match(r"-\d", cell) for at in numeric for cell in table.below(at))
            if negative and not source.given["negatives"]:
                raise source.error(doubt)
            source.notice(f"took each column for a site, but {doubt}")
        return Layout("wide", time, None, rest, assumed=True)

    def _refuse_hidden_sites(
        self, table: Table, time: list[int], rest: list[int], *, measured: bool
    ) -> None:
        """Ask for the site column if one with an unknown name must hold ids.

        Read as wide, such a table would add up its sites, and turn its ids into traffic.
        """
        given, option = table.source.given, table.source.option
        is_station = bool(self._file_sites and given["value_column"])
        if is_station and given["duplicates"]:
            return
        labels = evidence.label_columns(table, rest)
        places = [at for at in labels if names.is_place(table.header.names[at])]
        ids = {at: set(table.below(at)) for at in evidence.id_columns(table, rest)}
        # An export that is sorted by site begins with one id over and over.
        repeated = any(len(each) == 1 and each != {"0"} for each in ids.values())
        rows = Sample(table, time, [], further=bool(measured or labels or repeated))
        ask = partial(self._ask_for_sites, table, time, rest)

        if ids and not (is_station or _is_stepped(table) or rows.keeps_step(has_traffic=True)):
            # A wide table of counts may skip its empty minutes, but it has no seconds and no ids.
            listed = any(all(one in self._listed for one in each) for each in ids.values())
            drift = f" Only if no column holds ids, and times drift, set {option('step_minutes')}."
            if places or listed or labels == rest:
                raise ask(events=True)
            if rows.step_s() < 60:
                raise ask(events=True, otherwise=drift)
        # A wide table may have a row for each technology, say, which its user means to add up.
        repeats = rows.times_repeat() and rest[1:] and (measured or not given["duplicates"])
        if repeats or (measured and not is_station and any(len(ids[at]) > 1 for at in places)):
            other = ""
            if self._file_sites:
                other = (
                    " If each file is a site and its rows are parts of it, set only "
                    f"{option('value_column')} and {option('duplicates', 'sum')}."
                )
            elif not (measured or places):
                other = f" Only if each column is a site, set {option('layout', 'wide')}."
            raise ask(events=False, otherwise=other)

    def _ask_for_sites(
        self, table: Table, time: list[int], rest: list[int], *, events: bool, otherwise: str = ""
    ) -> RabsError:
        """The error for a long trace or a log of events whose site column is unknown."""
        source, value = table.source, table.header.find("value_column", ())
        rest = [at for at in rest if at != value]
        fix = f"Name it with {_site_option(table, time, rest, self._listed)}"
        if events:
            x, y = source.option("x_column"), source.option("y_column")
            fix += f". If the rows have positions instead, set {x} and {y}"
        elif value is None and sum(not is_text(table, at) for at in rest) > 1:
            fix += f", and the traffic with {_value_option(table)}"
        return source.error(
            f"this looks like {'a log of events' if events else 'a long trace'}, but no site "
            f"column is known. {table.header.listing()} {fix}.{otherwise}"
        )

    def on_repeats(self, source: Source, earlier: Source) -> str:
        """What to try when a row of `source` has the time and site of one in `earlier`."""
        plain = _duplicates_option(source)
        if source.format not in TABLE_FORMATS:
            return plain
        with look_ahead(source) as table:
            layout = self.of(table)
            if not layout.time or (layout.kind == "wide" and not layout.assumed):
                return plain
            if source is not earlier and layout.site is None:
                return f"{_IF_STATIONS} {plain}"
            if source is not earlier:
                return (
                    f"If each file is a site, and {table.header.label(layout.site or 0)} only "
                    f"numbers its parts, leave that column out. {plain}"
                )
            used = {*layout.time, layout.site, *([] if layout.assumed else layout.values)}
            rest = [at for at in range(len(table.header.names)) if at not in used]
            return _repeats_advice(table, layout.time, layout.site, rest)


def _value(table: Table, time: list[int], others: list[int], what: str, otherwise: str) -> int:
    """The column with the traffic, in a table that has one. Such a table needs times too."""
    value = value_column(table, others) if time else None
    if value is None:
        fix = _value_option(table) if time else table.source.option("time_column")
        raise table.source.error(
            f"this looks like {what}, and its {'value' if time else 'time'} column is unclear. "
            f"{table.header.listing()} Name it with {fix}.{otherwise}"
        )
    return value


def _is_stepped(table: Table) -> bool:
    """Whether an option was set that only a trace with steps can take."""
    given = table.source.given
    return bool(given["step_minutes"] or given["duplicates"] or given["gaps"] == "previous")


def _are_events(table: Table, time: list[int], site: int, others: list[int]) -> bool:
    """Rows are events if they have nothing that could be the traffic, or if they keep no step."""
    written, value = table.header.names, table.source.given["value_column"]
    positions = {at for pair in prefixed_pairs(table.header) for at in pair}
    if not value and all(at in positions or names.is_id(written[at]) for at in others):
        return True
    if _is_stepped(table) or not table.below(site):
        return False
    first = Sample(table, time, [site])
    if first.step_s() >= 300 and first.keeps_step(site):
        return False
    numeric = [written[at] for at in others if not is_text(table, at)]
    lone = len(numeric) == 1 and not names.describes_trip(numeric[0])
    has_traffic = bool(value) or lone or any(map(names.is_traffic, numeric))
    return not Sample(table, time, [site], further=True).keeps_step(site, has_traffic=has_traffic)


def _option(table: Table, keyword: str, columns: Sequence[int]) -> str:
    """An option with the column to give it, or with a choice if several would do."""
    header, option = table.header, table.source.option
    if len(columns) == 1:
        return option(keyword, header.names[columns[0]] if header.written else columns[0] + 1)
    choice = f", such as {header.sample(columns)}" if columns else ""
    return f"{option(keyword)}{choice}"


def _traffic_columns(table: Table) -> list[int]:
    named = (at for at, name in enumerate(table.header.names) if names.is_traffic(name))
    return [at for at in named if not is_text(table, at)]


def _value_option(table: Table) -> str:
    return _option(table, "value_column", _traffic_columns(table))


def _or_events(table: Table) -> str:
    """Offer to count the rows, unless the table has traffic or the layout was given."""
    source = table.source
    if source.given["layout"] or source.given["value_column"] or _traffic_columns(table):
        return ""
    return f" If each row is an event to be counted, set {source.option('layout', 'events')}."


def _site_option(table: Table, time: list[int], rest: list[int], site_ids: Collection[str]) -> str:
    """`site_column`, with the columns that have the best claim to hold the site ids."""
    written, labels = table.header.names, evidence.label_columns(table, rest)
    found = evidence.id_columns(table, rest)
    if not (time and table.below(time[0])):
        return _option(table, "site_column", [])
    rows = Sample(table, time, found, further=True)
    ids = {at: rows.ids(at) for at in found}
    listed = [at for at in found if 2 * sum(each in site_ids for each in ids[at]) > len(ids[at])]
    # Any counter tells rows apart. Numbers are ids only if the same few come back at each time.
    recurring = [at for at in found if len(ids[at]) * rows.distinct() <= 1.5 * rows.rows]
    found = [
        at for at in found if at in labels + listed or (at in recurring and rows.tells_apart(at))
    ]
    # Each test narrows the choice, unless no column passes it.
    for passes in (
        lambda at: 1 < len(ids[at]) < rows.rows,
        lambda at: at in labels,
        lambda at: at in listed,
        lambda at: rows.times_repeat() and rows.tells_apart(at),
        lambda at: names.is_place(written[at]),
        lambda at: is_text(table, at) and not rows.tells_apart(at) and rows.times_repeat(),
    ):
        found = [*filter(passes, found)] or found
    return _option(table, "site_column", found)


def _duplicates_option(source: Source) -> str:
    return (
        f"If they are copies, set {source.option('duplicates', 'first')} or 'mean', and if they "
        "are parts of one value, 'sum'."
    )


def _repeats_advice(table: Table, time: list[int], site: int | None, rest: list[int]) -> str:
    """What to try about rows with the same time and site. `duplicates` comes last.

    `rest` are the columns that might tell such rows apart.
    """
    source, labels = table.source, evidence.label_columns(table, rest)
    keys = [] if site is None else [site]
    rows = Sample(table, time, keys + labels, further=True)
    # By more than a tenth of the repeats, which a changed remark does not reach.
    enough = rows.distinct(*keys) + (rows.rows - rows.distinct(*keys)) // 10
    differing = [at for at in labels if rows.distinct(*keys, at) > enough]
    events = _or_events(table) if keys else ""
    if not differing:
        ask = f" If a column names the sites, set {source.option('site_column')}."
        return f"{events if keys else ask} {_duplicates_option(source)}".lstrip()
    text = f"Such rows differ in {table.header.sample(differing)}."
    if alone := [at for at in differing if rows.tells_apart(at)]:
        text += f" If that names the sites, set {_option(table, 'site_column', alone)}."
    return (
        f"{text}{events} If they are different measurements, keep only the traffic's rows. Only "
        f"if they are parts of one site's traffic, set {source.option('duplicates', 'sum')}."
    )

"""Logs of trips, sessions or check-ins: each row has a time, and a position or a site id."""

from collections.abc import Iterator
from dataclasses import replace
from tempfile import TemporaryFile

import numpy as np

from rabs_gym.data import limits
from rabs_gym.data.formats.cells import Coded, trim
from rabs_gym.data.formats.input_file import Source
from rabs_gym.data.formats.table import Block, Table
from rabs_gym.data.sites import columns as site_columns
from rabs_gym.data.times.instants import HOUR_S, QUARTER_S, Instants
from rabs_gym.data.times.stamps import AllTimes, TimeParser
from rabs_gym.data.traces.columns import as_times, is_dated, is_text
from rabs_gym.data.traces.layouts import Layout
from rabs_gym.data.traces.names import SITE, is_id, is_weight
from rabs_gym.data.traces.readings import ValueChecker, in_id_order
from rabs_gym.data.traces.timeline import Timeline
from rabs_gym.data.traces.timing import DistinctTimes, first_lines
from rabs_gym.problem.trace import Trace
from rabs_gym.support.checks import Floats, Ints
from rabs_gym.support.wording import counted, quoted

# An event with a site id has the number of that id in place of x.
_RECORD = np.dtype([("at_s", np.int64), ("xy", np.float64, 2), ("weight", np.float64)])
_RECORDS_AT_ONCE = 200_000


class Events:
    """Events, kept in a temporary file: they can be gone through again in little memory."""

    def __init__(self, whole: Source, all_times: AllTimes) -> None:
        unused = ["step_minutes", "first_time", "duplicates", "time_marks", "cumulative"]
        whole.refuse(unused, "its rows are events, and each counts in the hour it falls in")
        if whole.given["gaps"] == "previous":
            whole.refuse(["gaps"], "its rows are events, which have no previous value")
        self.source, self._all_times = whole, all_times
        self._instants, self._distinct = Instants(whole), DistinctTimes(whole)
        self._checker = ValueChecker()
        self._parser: TimeParser | None = None
        self._order: str | None = whole.given["point_order"]
        self._ids: dict[str, int] = {}
        self._weighted: bool | None = None
        self._unweighted = self._twice = 0
        self._file = TemporaryFile()  # noqa: SIM115
        self.close = self._file.close
        self.crs = ""

    def add(self, table: Table, layout: Layout) -> None:
        source, header, time = table.source, table.header, layout.time
        by_id = layout.site is not None
        place = site_columns.required_columns(header) if layout.site is None else [layout.site]
        if not by_id:
            source.refuse(["site_column"], "its events are counted by their positions")
        if self._parser is None:
            dated = [at for at in range(len(header.names)) if is_dated(table, at)]
            rivals = [header.names[at] for at in dated if at not in time]
            source.notice_choice("time_column", "times", [header.names[time[0]]], rivals)
        weight = self._weight_column(table, time + place)
        texts, numbers = (time + place, weight) if len(place) == 1 else (time, weight + place)
        stated = source.given["crs"]
        stated = stated or (site_columns.crs_of_names(header, place) if len(place) == 2 else None)
        table.numbers.in_degrees = stated == "degrees" and not weight
        for block in table.blocks(texts, numbers):
            records = np.zeros(len(block.lines), _RECORD)
            records["at_s"], inside = self._when(source, block, len(time))
            if by_id:
                records["xy"][:, 0] = self._site_numbers(block.texts[-1], inside)
            else:
                records["xy"], stated = self._positions(table, block, place, stated)
            records["weight"] = self._weights(source, block, inside) if weight else 1
            try:
                self._file.write(records[inside].tobytes())
            except OSError as error:
                raise source.error(
                    f"its events do not fit in the temporary folder ({error.strerror}). Set TMPDIR "
                    "to a larger one."
                ) from error

    def _positions(
        self, table: Table, block: Block, place: list[int], crs: str | None
    ) -> tuple[Floats, str | None]:
        """Each event's position, and the coordinate system if the file or an option states it."""
        source, xy = table.source, block.numbers[:, -2:]
        if len(place) == 1:
            cells, order = np.array(block.texts[-1].texts, dtype=object), self._order
            xy, crs, self._order = site_columns.read_points(table, place[0], cells, order, crs)
            xy = xy[block.texts[-1].codes]
        used = site_columns.checked_crs(source, crs or self.crs, xy)
        if used != (self.crs or used):
            raise source.error(f"its positions are in {used}, and earlier ones in {self.crs}.")
        self.crs = used
        return xy, crs

    def _site_numbers(self, sites: Coded, inside: np.ndarray) -> Ints:
        """Each event's site, numbered as they first come in the period."""
        used = np.unique(sites.codes[inside]).tolist()
        numbers = np.zeros(len(sites.texts), np.int64)
        numbers[used] = [self._ids.setdefault(trim(sites.texts[at]), len(self._ids)) for at in used]
        self.source.limit(len(self._ids), limits.MAX_SITES, "sites")
        return numbers[sites.codes]

    def _weight_column(self, table: Table, used: list[int]) -> list[int]:
        source, header = table.source, table.header
        chosen = header.find("value_column", ())
        places = {at for pair in site_columns.prefixed_pairs(header) for at in pair}
        numeric = [
            at
            for at, name in enumerate(header.keys)
            if name and at not in {*used, *places} and name not in SITE
            if not (is_id(header.names[at]) or is_text(table, at))
        ]
        if chosen is None and numeric:
            chosen = next((at for at in numeric if is_weight(header.names[at])), None)
            if chosen is None:
                some = header.sample(numeric)
                done = f"counted each event as 1. To weigh them by a column such as {some}"
            else:
                done = f"weighed each event by {quoted(header.names[chosen])}. For another column"
            if self._weighted is None:
                source.notice(f"{done}, set {source.option('value_column')}.")
        if self._weighted not in (None, chosen is not None):
            raise source.error("only some of the files have weights. Read each kind apart.")
        self._weighted = chosen is not None
        return [] if chosen is None else [chosen]

    def _when(self, source: Source, block: Block, columns: int) -> tuple[Ints, np.ndarray]:
        times = as_times(block.texts[:columns])
        if self._parser is None:
            time_format = source.given["time_format"]
            self._parser = TimeParser(source, times.texts, time_format, self._all_times)
            if self._parser.counts_steps:
                raise source.error(
                    f"events need dates, and {quoted(times.texts[0])} is none. Name their column "
                    f"with {source.option('time_column')}."
                )
        lines = first_lines(times.codes, block.lines, len(times.texts))
        stamps = self._parser.read(source, times.texts, lines)
        at_s, late_s = self._instants.of(source, stamps, np.floor(stamps.wall_s).astype(np.int64))
        inside = self._instants.in_period(at_s, stamps.offset_s)
        self._twice += ((at_s != late_s) & inside)[times.codes].sum()
        at_s = at_s // QUARTER_S * QUARTER_S
        new = np.flatnonzero(inside)[np.unique(at_s[inside], return_index=True)[1]]
        lines = lines + self._distinct.lines.of(source, block.lines)[0] - block.lines[0]
        self._distinct.number(at_s[new], [times.texts[at] for at in new], lines[new])
        return at_s[times.codes], inside[times.codes]

    def _weights(self, source: Source, block: Block, inside: np.ndarray) -> Floats:
        weights = block.numbers[:, :1]
        self._checker.check(source, block.lines, weights, block.fault, inside[:, None])
        missing = np.isnan(weights[:, 0]) & inside
        if missing.any() and source.given["gaps"] == "error":
            fix = f"Fill it in, or set {source.option('gaps', 'zero')}."
            raise source.error(f"the weight is missing. {fix}", block.lines[missing.argmax()])
        self._unweighted += int(missing.sum())
        return np.where(missing, 0, weights[:, 0])

    def finish(self) -> None:
        """Lay out the hours. The first and the last are kept: a log has no steps to miss."""
        at_s = self._distinct.instants_s
        if not len(at_s):
            raise self._instants.period_missed()
        self._distinct.refuse_long_gap()
        self._timeline = Timeline(self.source, at_s[0], HOUR_S, self._instants.clock(), dated=True)
        self.hour_count = int(at_s[-1] - self._timeline.origin_s) // HOUR_S + 1
        self.source.limit(self.hour_count, limits.MAX_HOURS, "hours")
        self._checker.report()
        if self.hour_count > 24 and not np.ptp(self._timeline.clock.hour_of_day(at_s)):
            self.source.notice(
                "every event is in the same hour of its day, as if the times were dates alone. "
                f"Days are too coarse for hourly traffic. To take another column, set "
                f"{self.source.option('time_column')}."
            )
        if self._unweighted:
            self.source.notice(f"counted {counted(self._unweighted, 'event')} with no weight as 0.")
        if self._twice:
            self.source.notice(
                f"put {counted(self._twice, 'event')} from an hour that the clocks showed twice "
                "into the first of the two."
            )

    def pieces(self) -> Iterator[tuple[Ints, Floats, Floats]]:
        """Each event's hour from the first, its position as written, and its weight."""
        self._file.seek(0)
        while chunk := self._file.read(_RECORDS_AT_ONCE * _RECORD.itemsize):
            records = np.frombuffer(chunk, _RECORD)
            hours = (records["at_s"] - self._timeline.origin_s) // HOUR_S
            yield hours, records["xy"], records["weight"]

    def trace(self, traffic: Floats, ids: tuple[str, ...]) -> Trace:
        trace = self._timeline.trace(traffic, ids)
        return replace(trace, missing_values=self._unweighted) if self._unweighted else trace

    def all_together(self) -> Trace:
        totals = sum(np.bincount(at, weight, self.hour_count) for at, _, weight in self.pieces())
        self.source.notice(
            "its rows are events, and were counted all together. To count them by place, give "
            "this file to a scenario with sites (--sites) or grid_m (--grid-m)."
        )
        return self.trace(np.reshape(totals, (-1, 1)), ("all events",))

    def by_id(self) -> Trace:
        """The events counted for each site id. An hour without any is no gap."""
        count = len(self._ids)
        fix = "Keep one period with since (--since) and until (--until)"
        self.source.limit(self.hour_count * count, limits.MAX_CELLS, "values", fix)
        traffic, blank, nowhere = np.zeros((self.hour_count, count)), self._ids.get("", -1), 0
        for hours, xy, weights in self.pieces():
            sites = xy[:, 0].astype(np.int64)
            np.add.at(traffic.ravel(), hours * count + sites, weights)
            nowhere += int((sites == blank).sum())
        if not (ids := in_id_order(filter(None, self._ids))):
            option = self.source.option("site_column")
            raise self.source.error(f"no event has a site id. Name their column with {option}.")
        if nowhere:
            self.source.notice(f"left out {counted(nowhere, 'event')} with no site id.")
        return self.trace(traffic[:, [self._ids[each] for each in ids]], tuple(ids))

"""The guard against scoring a policy on hours of a trace that it was trained on.

It recognises those hours by their marks, even in a trace that was cropped, cut, shifted or
rescaled. A *mark* is one byte for a site and an hour: the last bits of how its traffic changes by
the next hour. It depends on no unit and no other site, and does not give the traffic away.
"""

import base64
from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import datetime
from itertools import combinations
from math import dist, isclose
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rabs_gym.baselines.players.user_policy import is_sb3_model, load_sb3_support, objects_behind
from rabs_gym.baselines.scoring.suites import Suite
from rabs_gym.problem.instance import Instance
from rabs_gym.problem.layout import demand_points, sha256
from rabs_gym.problem.scenarios.scenario import Scenario
from rabs_gym.problem.trace import Trace
from rabs_gym.problem.traffic.windows import split_hours
from rabs_gym.support.checks import Floats, Ints
from rabs_gym.support.errors import RabsError, notice
from rabs_gym.support.wording import out_of

Marks = NDArray[np.uint8]
Record = dict[str, Any]  # JSON values, as an agent's file holds them.

_KEY = "traces"
_MOST_MARKS = 24_000
_MOST_SITES = 64
_CHECK_YOURSELF = "Make sure that they were held out."
_RUN = 7  # Marks that are looked up as one number.
_FEWEST_HOURS = _RUN + 1
_PER_LOG_UNIT = 1000
_AGREEMENT = 0.8  # Gaps that were filled differently spoil a few marks.
_FEWEST_DIFFERENT_MARKS = 16  # Small counts and flat traffic agree by chance.
_VALUES_AT_ONCE = 2_000_000


def training_record(scenario: Scenario) -> Record:
    """Return what recognises a trace's training and validation hours later, if there is one."""
    trace = scenario.traffic
    if not isinstance(trace, Trace):
        return {}
    hours = _extent(len(trace.traffic), scenario.horizon, sha256(trace.traffic, trace.hours))
    seen = trace.traffic[: hours["seen"]]
    # Sites from all over the list, so that a crop is likely to keep some.
    busy = np.flatnonzero(seen.any(axis=0))
    count = min(max(_MOST_MARKS // len(seen), 1), _MOST_SITES)
    chosen = np.sort(np.random.default_rng(0).permutation(busy)[:count])
    ids, places = _columns_of(scenario)
    hours |= {
        "start": trace.start,
        "site_count": len(places),
        "every_site": len(chosen) == len(busy),
        "sites": {ids[i]: places[i].round().tolist() for i in chosen} if ids else {},
        "marks": base64.b64encode(_marks_of(seen[:, chosen]).tobytes()).decode(),
    }
    return {_KEY: [hours]}


def _columns_of(scenario: Scenario) -> tuple[Sequence[str], Floats]:
    """Return the ids of the traffic's columns, if they have any, and their positions."""
    site_ids = scenario.site_ids if scenario.points is None else None
    return site_ids or getattr(scenario.traffic, "ids", None) or (), demand_points(scenario)


def combined_record(scenarios: Sequence[Scenario]) -> Record:
    """Return the `training_record` of a model's envs, which may each have a trace of their own."""
    if not scenarios:
        return {}
    found = [hours for each in scenarios for hours in training_record(each).get(_KEY, ())]
    return {_KEY: list({(hours["sha256"], hours["seen"]): hours for hours in found}.values())}


def check_unseen(instances: Sequence[Instance], scenario: Scenario, policy: object) -> None:
    """Refuse test windows that a policy was trained or chosen on, and point out other overlaps."""
    if isinstance(instances, Suite):
        scenario = instances.scenario
        if not isinstance(scenario.traffic, Trace):
            return
    records = _records(policy)
    if records is None and isinstance(scenario.traffic, Trace):
        notice(
            "The policy came without a record of what it was trained on, so these windows cannot "
            f"be compared with its training hours. {_CHECK_YOURSELF}"
        )
    for record in records or ():
        try:
            training = _TrainingHours(record)
        except (LookupError, TypeError, ValueError) as error:
            raise RabsError(
                f"The agent's record of its training hours is damaged ({error!r}). Save it again."
            ) from error
        if isinstance(instances, Suite):
            _check_suite(instances, training)
        else:
            _check_given(instances, scenario, training)


def _extent(hour_count: int, horizon: int, checksum: str) -> Record:
    split = split_hours(hour_count, horizon)
    return {"sha256": checksum, "train": len(split["train"]), "seen": split["test"].start}


def _records(policy: object) -> list[Record] | None:
    """Return a record for each trace that a policy was trained on, or None if that is unknown."""
    found = [_own_records(each) for each in objects_behind(policy)]
    return None if None in found else [record for records in found for record in records or ()]


def _own_records(policy: object) -> list[Record] | None:
    training = getattr(policy, "training", None)
    if is_sb3_model(policy):
        training = combined_record(load_sb3_support(policy).training_scenarios())
    if not isinstance(training, dict):
        return []  # A baseline is fitted anew, and a function may never have been trained.
    if _KEY in training:
        return training[_KEY]
    if not (settings := training.get("scenario")):
        return None
    trace = settings["traffic"]  # The first release kept only a checksum of the whole trace.
    if not isinstance(trace, dict) or "hours" not in trace:
        return []
    return [_extent(trace["hours"], settings["horizon"], trace["sha256"])]


class _TrainingHours:
    """Finds where other traffic lies among the hours of a record, which are counted from 0."""

    def __init__(self, record: Record) -> None:
        self.train, self.seen = int(record["train"]), int(record["seen"])
        self._record, self._checksum = record, record["sha256"]
        self._start = record.get("start") and datetime.fromisoformat(record["start"])
        marks = np.frombuffer(base64.b64decode(record.get("marks", "")), np.uint8)
        self.known = _KnownHours(marks.reshape(self.seen - 1, -1) if marks.size else marks[:, None])

    def place(self, scenario: Scenario) -> tuple[int | None, bool]:
        """Return the hour at which a scenario's trace begins, if known, and whether for sure."""
        trace = scenario.traffic
        assert isinstance(trace, Trace)
        if sha256(trace.traffic, trace.hours) == self._checksum:
            return 0, True
        if (shift := self.known.shift(trace.traffic)) is not None:
            return shift, True
        if not (self._start and trace.start):
            return None, False
        times = [self._start, datetime.fromisoformat(trace.start)]
        if not all(time.tzinfo for time in times):
            times = [time.replace(tzinfo=None) for time in times]
        return int((times[1] - times[0]).total_seconds() // 3600), self._same_places(scenario)

    def would_recognise(self, instance: Instance) -> bool:
        record = self._record
        covered = record.get("every_site") or instance.traffic.shape[1] == record.get("site_count")
        return bool(covered) and instance.horizon >= 3 * _FEWEST_HOURS

    def _same_places(self, scenario: Scenario) -> bool:
        """Compare the sites' distances, since two cities may share ids and a crop moves them."""
        (ids, places), known = _columns_of(scenario), self._record["sites"]
        shared = [(known[i], xy) for i, xy in zip(ids, places, strict=False) if i in known]
        return len(shared) >= min(2, len(ids) or 2) and all(
            isclose(dist(a[0], b[0]), dist(a[1], b[1]), rel_tol=0.02, abs_tol=5)
            for a, b in combinations(shared, 2)
        )


def _overlaps(start: int, horizon: int, hours: int) -> bool:
    return -horizon < start < hours


def _check_suite(suite: Suite, training: _TrainingHours) -> None:
    shift, certain = training.place(suite.scenario)
    if shift is None:
        notice(
            "The policy was trained on another trace, and its record is not enough to compare "
            f"those hours with these windows. {_CHECK_YOURSELF}"
        )
        return
    hours = training.seen if suite.split == "test" else training.train
    starts = [place + shift for place in suite.places]
    met = [start for start in starts if _overlaps(start, suite.scenario.horizon, hours)]
    if not met:
        return
    some = out_of(len(met), len(starts), f"{suite.split} window")
    if not certain:
        notice(
            f"{some} fall on dates that the policy was trained on. Their traffic and sites were "
            "not recognised; if they are from the same network, the score is too high."
        )
    elif suite.split == "test":
        raise RabsError(
            f"The policy was trained and chosen on a trace's first {hours} hours, and {some} "
            f"share hours with them: they begin at hour {met[0]} of that trace. Score it on the "
            "hours and the horizon it was trained with, or on a trace that runs on for longer."
        )
    else:
        notice(f"{some} hold hours that the policy was trained on, so the score may be too high.")


def _check_given(
    instances: Sequence[Instance], scenario: Scenario, training: _TrainingHours
) -> None:
    """Give a notice, and never refuse: the caller may want a score on training hours."""
    trace = scenario.traffic if isinstance(scenario.traffic, Trace) else None
    shift, _ = training.place(scenario) if trace else (None, False)
    met = unknown = 0
    for instance in instances:
        hours = training.seen
        if trace and shift is not None and (row := _row_in(trace, instance)) is not None:
            start: int | None = row + shift
            validation = split_hours(len(trace.traffic), instance.horizon)["validation"]
            if row in validation and row + instance.horizon - 1 in validation:
                hours = training.train
        else:
            start = training.known.shift(instance.traffic)
            unknown += start is None and not training.would_recognise(instance)
        met += start is not None and _overlaps(start, instance.horizon, hours)
    if met:
        notice(
            f"{out_of(met, len(instances), 'instance')} hold hours that the policy was trained or "
            "chosen on, so this is not a test score."
        )
    elif unknown:
        notice(
            f"The policy was trained on a trace, and {out_of(unknown, len(instances), 'instance')} "
            f"cannot be compared with its hours. {_CHECK_YOURSELF}"
        )


def _row_in(trace: Trace, instance: Instance) -> int | None:
    """Return the last row at which the instance is a window of the trace, if there is one."""
    traffic = instance.traffic
    if traffic.shape[1] != trace.traffic.shape[1]:
        return None
    site = traffic[0].argmax()
    rows = np.flatnonzero(trace.traffic[:, site] == traffic[0, site])[::-1].tolist()
    return next(
        (r for r in rows if np.array_equal(trace.traffic[r : r + len(traffic)], traffic)), None
    )


def _marks_of(traffic: Floats) -> Marks:
    """Return marks of shape (hours - 1, sites). Those next to an hour without traffic are 0."""
    logs = np.log(traffic, out=np.full(traffic.shape, np.nan), where=traffic > 0)
    changes = np.nan_to_num(np.diff(logs, axis=0))
    return np.rint(changes * _PER_LOG_UNIT).astype(np.int64).astype(np.uint8)


class _KnownHours:
    """The marks of some sites of a trace, ready to be searched."""

    def __init__(self, marks: Marks) -> None:
        self._marks = marks
        runs = _runs(marks)
        self._runs, self._places = np.unique(runs, return_index=True)

    def shift(self, traffic: Floats) -> int | None:
        """Return the known hour at which `traffic` begins, or None. It may be negative."""
        if len(traffic) < _FEWEST_HOURS or not len(self._runs):
            return None
        evidence: Counter[int] = Counter()
        width = max(_VALUES_AT_ONCE // len(traffic), 1)
        for first in range(0, traffic.shape[1], width):
            marks = _marks_of(traffic[:, first : first + width])
            for shift, known_site, site in self._candidates(marks):
                known = self._marks[max(shift, 0) : shift + len(marks), known_site]
                same = known == marks[max(-shift, 0) :, site][: len(known)]
                if same.sum() >= _AGREEMENT * len(known):
                    evidence[shift] += len(np.unique(known[same]))
        # Traffic that repeats itself fits in several places; the least shift is the likeliest.
        best = max(evidence, key=lambda shift: (evidence[shift], -abs(shift)), default=0)
        return best if evidence[best] >= _FEWEST_DIFFERENT_MARKS else None

    def _candidates(self, marks: Marks) -> Iterator[list[int]]:
        """Yield, for each site, the shift and the known site that most of its runs point to."""
        runs = _runs(marks)
        found = np.searchsorted(self._runs, runs).clip(max=len(self._runs) - 1)
        hits = (self._runs[found] == runs) & (runs != 0)
        for site in np.flatnonzero(hits.any(axis=0)).tolist():
            hours = np.flatnonzero(hits[:, site])
            known_hours, known_sites = divmod(self._places[found[hours, site]], len(self._marks.T))
            pairs = np.column_stack([known_hours - hours, known_sites])
            pairs, votes = np.unique(pairs, axis=0, return_counts=True)
            for index in {votes.argmax(), np.abs(pairs[:, 0]).argmin()}:
                yield [*pairs[index].tolist(), site]


def _runs(marks: Marks) -> Ints:
    count = max(len(marks) - _RUN + 1, 0)
    runs = np.zeros((count, marks.shape[1]), np.int64)
    for step in range(_RUN):
        runs = runs << 8 | marks[step : step + count]
    return runs

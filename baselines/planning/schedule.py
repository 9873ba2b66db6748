"""A plan as a timetable: where each RABS is in each hour, in the terms of the user's files."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from rabs_gym.baselines.oracles.comparators import fixed_sites
from rabs_gym.baselines.oracles.plan import Plan
from rabs_gym.baselines.planning.backtest import Backtest
from rabs_gym.envs.trajectory import Timetable, timetable
from rabs_gym.problem.coordinates import Coordinates, is_metres, to_degrees
from rabs_gym.problem.energy import EnergyModel
from rabs_gym.problem.instance import Instance
from rabs_gym.problem.radio import radio_of
from rabs_gym.problem.rules import rules_of
from rabs_gym.problem.scenarios.scenario import Scenario
from rabs_gym.problem.trace import Trace, local_times
from rabs_gym.support import files
from rabs_gym.support.checks import Ints
from rabs_gym.support.errors import RabsError, notice

_HOUR_S = 3600
_FORMAT_VERSION = 2  # Version 1 has no docks. A schedule without any is still saved in it.
_MONTH = (
    "jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t(ember)?)?|"
    "oct(ober)?|nov(ember)?|dec(ember)?"
)
# What a spreadsheet may take for a number, a date, a time, a truth value or an error. Whole numbers
# of up to 11 digits are shown and saved as they are. An id's own apostrophe must not pass for ours.
_CONVERTED = re.compile(
    r"(?!(0|[1-9][0-9]{0,10})\Z)"
    rf"((?=.*\d)([\W\d]|{_MONTH}|(?<=[\d.])[et](?=[-+\d])|(?<=[\d ])[ap]m?\Z)+|true|false|['#].*)",
    re.IGNORECASE | re.DOTALL,
)


@dataclass(frozen=True, eq=False, repr=False)
class Schedule:
    """Where each RABS is in each hour, and what it does there. Get one from `plan_schedule`.

    Attributes:
        instance: The problem that was solved. Its traffic is the forecast.
        plan: Its solution. The actions replay on `instance`, and `served` is the expected traffic.
        backtest: What such schedules gained in the past, or None if that was not asked for.
    """

    instance: Instance
    plan: Plan
    backtest: Backtest | None
    _scenario: Scenario
    _first_row: int  # The row of the trace at which the schedule begins.

    @property
    def rows(self) -> list[dict[str, Any]]:
        """A dict for each hour and RABS, in the order of time. `pandas.DataFrame` takes the list.

        Its keys are `time`, `rabs`, `site`, two coordinates, `state`, `flown_m`,
        `expected_traffic` and `battery_j`. With docks, `dock`, `home_m` and `home_j` describe the
        flight from there to the nearest one.
        """
        table, ids, own = self._timetable, site_ids(self._scenario), _coordinates(self._scenario)
        times = [time if isinstance(time, int) else time.isoformat() for time in self._times]
        states = np.select([table.serving, table.charging], ["serving", "charging"], "asleep")
        homes, rows = ways_home(self.instance, table.sites[1:].ravel(), ids), []
        for epoch, rabs in np.ndindex(table.serving.shape):
            site = table.sites[epoch + 1, rabs]
            rows.append(
                {
                    "time": times[epoch],
                    "rabs": rabs,
                    "site": ids[site],
                    **dict(zip(own.names, own.xy[site].tolist(), strict=True)),
                    "state": states[epoch, rabs].item(),
                    "flown_m": round(table.flown_m[epoch, rabs].item(), 3),
                    "expected_traffic": table.traffic[epoch, rabs].item(),
                    "battery_j": table.battery_j[epoch + 1, rabs].item(),
                }
            )
        return [row | home for row, home in zip(rows, homes, strict=True)] if homes else rows

    def save(self, path: files.PathLike) -> None:
        """Write the rows as a .csv table, or as .geojson points in WGS 84."""
        rows, own = self.rows, _coordinates(self._scenario)
        version, ids = (_FORMAT_VERSION, ["site", "dock"]) if self.instance.docks else (1, ["site"])
        if check_format(path, self._scenario) == ".csv":
            # Excel reads UTF-8 only behind a byte order mark, which some programs trip over.
            plain = all(row[key].isascii() for row in rows for key in ids)
            encoding = "utf-8" if plain else "utf-8-sig"
            for row in rows:
                row.update(
                    {key: _spreadsheet_text(row[key]) for key in ids}, format_version=version
                )
            files.write_csv(path, list(rows[0]), (list(row.values()) for row in rows), encoding)
            return
        degrees = to_degrees(own.xy[self._timetable.sites[1:].ravel()], own.crs, "degrees")
        features = [
            {"type": "Feature", "geometry": {"type": "Point", "coordinates": xy}, "properties": row}
            for xy, row in zip(degrees.tolist(), rows, strict=True)
        ]
        collection = {"type": "FeatureCollection", "features": features}
        files.save_json(path, "schedule", version, collection)

    def save_figure(self, path: files.PathLike) -> None:
        """Draw the route and the timetable, as .png or .svg."""
        from rabs_gym.drawing.schedule import schedule_figure
        from rabs_gym.drawing.style import save_figure

        instance, table, ids = self.instance, self._timetable, site_ids(self._scenario)
        notes = [self.backtest.verdict, *self._notes] if self.backtest else self._notes
        cells = [fixed_sites(instance, instance.traffic, instance.fleet)] * instance.horizon
        fixed = radio_of(instance).served(instance.traffic, cells).sum(axis=1)
        save_figure(schedule_figure(instance, table, fixed, ids, self._times, notes), path)

    @property
    def _notes(self) -> list[str]:
        """What whoever flies the schedule must know: its way home, and its energy model."""
        last, ids = self._timetable.sites[-1], site_ids(self._scenario)
        return [return_in_words(self.instance, last, ids), _energy_in_words(self.instance)]

    @cached_property
    def _timetable(self) -> Timetable:
        return timetable(self.instance, self.plan.actions)

    @property
    def _times(self) -> list[datetime] | list[int]:
        """The local time of each hour or, without dates, the hours since the trace's first."""
        trace, first = self._scenario.traffic, self._first_row
        assert isinstance(trace, Trace)
        rows = range(first, first + self.instance.horizon)
        return local_times(trace, rows) if trace.start else list(rows)

    def __repr__(self) -> str:
        size = f"{self.instance.fleet} RABS, {self.instance.horizon} hours"
        return f"<Schedule: {size} from {self._times[0]}>"


def check_format(path: files.PathLike, scenario: Scenario | None = None) -> str:
    """Return the suffix of a schedule's file, or refuse one that cannot be written."""
    suffix = Path(path).suffix.lower()
    if suffix not in (".csv", ".geojson"):
        raise RabsError(f"Cannot write {path} as a schedule. End the name in .csv or .geojson.")
    if suffix == ".geojson" and scenario is not None and is_metres(_coordinates(scenario).crs):
        raise RabsError(
            f"Cannot write {path}: GeoJSON holds longitudes and latitudes, and the positions are "
            "plain metres, so their place on Earth is unknown. Give their EPSG code with crs "
            "(--crs, or --traffic-crs for a grid over events), or end the name in .csv."
        )
    return suffix


def _spreadsheet_text(site_id: str) -> str:
    """Return the id, behind an apostrophe if a spreadsheet would turn it into something else.

    Quotes would not do, since spreadsheets convert quoted cells too. `write_csv` sees to formulas.
    """
    return f"'{site_id}" if _CONVERTED.fullmatch(site_id) else site_id


def site_ids(scenario: Scenario) -> tuple[str, ...]:
    """Return the id of each site. Sites that have none are called by their index."""
    columns = getattr(scenario.traffic, "ids", None) if scenario.points is None else None
    return scenario.site_ids or columns or tuple(map(str, range(len(scenario.sites))))


def _coordinates(scenario: Scenario) -> Coordinates:
    return scenario._coordinates or Coordinates(scenario.sites, "metres")


def ways_home(instance: Instance, sites: Ints, ids: Sequence[str]) -> list[dict[str, Any]]:
    """Return the flight home from each of these sites as JSON values, or none without docks."""
    rules, homes = rules_of(instance), []
    for site in sites if instance.docks else ():
        dock, home_j = rules.dock_of[site], rules.home_mj[site].item() / 1000
        home_m = round(math.dist(instance.sites[site], instance.sites[dock]), 3)
        homes.append({"dock": ids[dock], "home_m": home_m, "home_j": home_j})
    return homes


def return_in_words(instance: Instance, last_sites: Ints, ids: Sequence[str]) -> str:
    """Return what the last flight home takes, or the longest of a fleet's, as a sentence."""
    if not instance.docks:
        return "Without a dock (--dock), the schedule does not return, and keeps no energy for it."
    home = max(ways_home(instance, last_sites, ids), key=lambda home: home["home_m"])
    if not home["home_m"]:
        return "The schedule ends at a dock, so it needs no last flight home."
    which = "The longest last flight" if instance.fleet > 1 else "The last flight"
    return (
        f"{which} home, to {home['dock']}, is {home['home_m']:,.0f} m and takes "
        f"{home['home_j']:,.0f} J, which the battery still holds."
    )


def _energy_in_words(instance: Instance) -> str:
    """Return the energy model as one sentence."""
    energy = instance.energy
    charging = f"{instance.charge_w:g} W from a dock; " * bool(instance.docks)
    serving_w = energy.active_w + energy.amplifier_factor * energy.transmit_w
    return (
        f"Energy model: a battery of {energy.battery_j:,.10g} J; {energy.fly_w:g} W in flight at "
        f"{energy.speed_m_s:g} m/s; {serving_w:g} W serving or {energy.sleep_w:g} W asleep, plus "
        f"{energy.grasp_w:g} W to grasp; {charging}each hour billed as {energy.epoch_s:,g} s."
    )


def notice_short_hours(energy: EnergyModel) -> None:
    """Warn whoever might fly a schedule that its battery column is too hopeful."""
    if energy.epoch_s < _HOUR_S:
        notice(
            f"Each hour is billed as only {energy.epoch_s:g} s of energy, so a real battery would "
            "run out sooner than this schedule says. Before you fly it, bill whole hours: use the "
            "scenario recharge (--scenario recharge --dock X,Y), or give your hardware's powers "
            f"with epoch_s={_HOUR_S} (--epoch-s {_HOUR_S})."
        )

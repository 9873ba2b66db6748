"""`SiteRows`: a view in which each site keeps its index, with its past reports."""

from typing import Any

import numpy as np

from rabs_gym.envs.interface import Interface
from rabs_gym.envs.observation import NO_CANDIDATE_COST
from rabs_gym.envs.units import units_of
from rabs_gym.problem.scenarios.scenario import Scenario
from rabs_gym.support.checks import Float32s
from rabs_gym.support.errors import RabsError
from rabs_gym.wrappers.adapters import AnyEnvWrapper, Columns, Transform, table_of
from rabs_gym.wrappers.reports import Reports
from rabs_gym.wrappers.rows import state_columns


class _SiteMaker(Transform):
    def __init__(self, interface: Interface, scenario: Scenario) -> None:
        self._interface, self._sites = interface, units_of(scenario).positions[:-1]
        self._reports = Reports(scenario.delay)
        self._declare(len(self._sites), self._columns(np.ones((1, interface.size), np.float32)))
        self._reports = Reports(scenario.delay)

    def observe(self, obs: Float32s) -> Float32s:
        columns = self._columns(obs)
        if not np.all(np.any(columns["here"], axis=1)):
            raise RabsError("SiteRows is for the scenario's own sites. Wrap an env of these ones.")
        return table_of(columns)

    def _columns(self, obs: Float32s) -> Columns:
        seen, reports, (x, y) = self._interface.decode(obs), self._reports, self._sites.T
        reports.add(seen)

        def by_site(sites: Float32s, values: np.ndarray) -> Float32s:
            own = reports.places(np.vstack([self._sites, *sites]))[: len(x)]
            return reports.by_place(sites, values)[:, own]

        distance = np.hypot(x - seen.position[:, :1], y - seen.position[:, 1:])
        listed, last = seen.cost < NO_CANDIDATE_COST, len(seen.cost.T) + 1
        countdown = by_site(seen.sites, listed * (last - np.arange(1, last)))  # The first wins.
        columns = state_columns(seen) | {
            "x": x,
            "y": y,
            "here": distance == 0,
            "distance": distance,
            "action": (last - countdown) % last,
            "traffic": by_site(seen.sites, seen.traffic),
            "cost": by_site(seen.sites, seen.cost * listed),
        }
        for lead in range(self._interface.forecast):
            sites = np.hstack([seen.sites, seen.forecast_sites[:, lead]])
            traffic = np.hstack([seen.later_traffic[:, lead], seen.forecast_traffic[:, lead]])
            columns[f"traffic_in_{lead + 1}"] = by_site(sites, traffic)
        places = np.tile(reports.places(self._sites), (len(obs), 1))
        return columns | reports.columns(places, np.arange(24))


class SiteRows(AnyEnvWrapper):
    """The observation becomes a table with a row for each site, in the order of the site list.

    It wraps the same envs as `ActionRows`, and keeps their actions. A site that is not listed in
    an observation has 0 for its traffic, and sites at one position show the busiest of them. The
    columns are the time and the spare, the site's `x`, `y` and `distance`, and:

    - `action` and `cost`: the action that serves there and its energy, or 0 if there is none.
    - `traffic` as it is reported now, and `traffic_in_1` and so on from a forecast.
    - `root_report_1_ago` and `root_report_2_ago`: the square roots of the two reports before.
    - `usual`: the mean square root of the episode's reports. `usual_in_0` is that of the reports
      on this hour of day, `usual_in_1` that of the next, and `weeks_seen` their number over 7.

    Attributes:
        columns: The name of each column.
    """

    _transform_class = _SiteMaker

    def __init__(self, env: Any) -> None:
        super().__init__(env)

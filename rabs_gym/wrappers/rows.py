"""`ActionRows`: a row of facts for each action. Saved agents depend on every number here."""

from typing import Any

import numpy as np

from rabs_gym.envs.interface import Interface
from rabs_gym.envs.local_observation import LocalObservation, decode_local_observation
from rabs_gym.envs.observation import DockObservation, Observation, by_action
from rabs_gym.problem.rules import FLY, SLEEP
from rabs_gym.problem.scenarios.scenario import Scenario
from rabs_gym.support.checks import Float32s
from rabs_gym.wrappers.adapters import AnyEnvWrapper, Columns, Transform, table_of
from rabs_gym.wrappers.reports import Reports

_RADII = (0.25, 0.5, 1.0)
_FORECAST_RANKS = 6
_HOURS = np.arange(-1, 4)


class RowMaker(Transform):
    """Makes the rows of a batch. With a `delay`, it remembers each episode's reports."""

    def __init__(self, interface: Interface, delay: int) -> None:
        self._interface, self._delay, self._reports = interface, delay, Reports(delay)
        self._declare(interface.action_count, self._columns(np.ones((1, interface.size), "f4")))
        self._reports = Reports(delay)  # It forgets that made-up observation.

    def observe(self, obs: Float32s) -> Float32s:
        return table_of(self._columns(obs))

    def _columns(self, obs: Float32s) -> Columns:
        top_k, forecast, local, _, docks = self._interface
        seen = self._interface.decode(obs)
        traffic, cost, x, y = by_action(seen)
        action, distance = np.arange(x.shape[1]), _distance(x, y, seen.position)
        spare = (seen.spare_per_epoch / seen.urgency)[:, None]
        columns = state_columns(seen) | {
            "sleeps": action == SLEEP,
            "stays": distance == 0,
            "rank": np.log1p((action - FLY).clip(0)) / 3,
            "traffic": traffic,
            "root_traffic": np.sqrt(traffic),
            "cost": cost,
            "spare_after": (spare - cost).clip(0, 2) / 2,
            "x": x,
            "y": y,
            "from_centre": x * x + y * y,
        }
        if isinstance(seen, DockObservation):
            columns |= {"docks": action == FLY + top_k, "from_dock": _distance(x, y, seen.dock)}
        if forecast:
            columns |= _forecast_columns(seen, x, y)
        if local:
            others = decode_local_observation(obs, top_k, forecast, docks=docks)
            columns |= _fleet_columns(others, x, y, distance)
        if self._delay:
            self._reports.add(seen)
            places = self._reports.places(np.dstack([x, y]))
            columns |= self._reports.columns(places, _HOURS)
        return columns


def state_columns(seen: Observation) -> Columns:
    """Return the columns that are the same in every row."""
    state = {
        "time_left": seen.time_left,
        "root_urgency": np.sqrt(seen.urgency),
        "hour_sin": seen.hour[:, 0],
        "hour_cos": seen.hour[:, 1],
        "spare": seen.spare,
        "log_spare_per_epoch": np.log(seen.spare_per_epoch + 0.02) / 2,
    }
    return {name: values[:, None] for name, values in state.items()}


def _distance(x: Float32s, y: Float32s, points: Float32s) -> Float32s:
    """Return the distance from each action's place to points of shape (..., batch, 2)."""
    dx, dy = x - points[..., :1], y - points[..., 1:]
    return np.sqrt(dx * dx + dy * dy)


def _forecast_columns(seen: Observation, x: Float32s, y: Float32s) -> Columns:
    columns: Columns = {}
    for lead in range(seen.later_traffic.shape[1]):
        there = seen.later_traffic[:, lead]
        docked = np.zeros((len(x), x.shape[1] - there.shape[1] - 1), np.float32)
        columns[f"traffic_in_{lead + 1}"] = np.hstack([there[:, :1], there, docked])
        traffic = seen.forecast_traffic[:, lead, :_FORECAST_RANKS].T[..., None]
        away = _distance(x, y, seen.forecast_sites[:, lead, :_FORECAST_RANKS].swapaxes(0, 1))
        columns[f"best_in_{lead + 1}"] = traffic[0]
        columns[f"from_best_in_{lead + 1}"] = away[0] * (traffic[0] > 0)
        for radius in _RADII:
            columns[f"best_in_{lead + 1}_within_{radius}"] = (traffic * (away <= radius)).max(
                axis=0
            )
    return columns


def _fleet_columns(seen: LocalObservation, x: Float32s, y: Float32s, distance: Float32s) -> Columns:
    index = seen.rabs.astype(np.int64)[:, None]
    away = _distance(x, y, seen.positions.swapaxes(0, 1)) + 9 * (1 - seen.seen.T[..., None])
    nearest, richer = away.min(axis=0), (seen.spares > seen.own.spare[:, None]).T[..., None]
    # RABS that share a network keep apart only if the index changes how each one sees the map.
    columns: Columns = {}
    for bit, wave in enumerate((x, y, np.cos(np.pi * x), np.cos(np.pi * y))):
        sign = (index >> bit & 1).astype(np.float32) * 2 - 1
        columns |= {f"index_bit_{bit}": sign, f"position_by_bit_{bit}": sign * wave}
    return columns | {
        "rank_is_index": np.arange(x.shape[1]) - FLY == index,
        "others_seen": seen.seen.sum(axis=1, keepdims=True) / 3,
        "from_other": np.minimum(nearest, 1),
        "other_there": nearest == 0,
        "other_nearer": nearest < distance,
        "richer_other_as_near": ((away == distance) & richer).any(axis=0),
    }


class ActionRows(AnyEnvWrapper):
    """The observation becomes a table with a row for each action, for a network that rows share.

    It wraps `RabsEnv-v0`, a Gymnasium vector env of it, or `parallel_env`. The rows hold only what
    the policy has been told, and distances: no price of energy and no search. All have the time
    and the spare, and the action's traffic, cost, rank and destination. A scenario may add:

    - With a forecast, for each later epoch: the traffic at the destination, the best site's
      traffic and distance, and the most traffic within three radii.
    - With a delay: the destination's past reports, as in `SiteRows`.
    - With docks: the distance to the dock that is nearest now.
    - In a fleet: how near the others in sight are to the destination; and four bits of the RABS's
      index as signs, alone and times the destination's x, y, cos(pi x) and cos(pi y).

    Attributes:
        columns: The name of each column.
    """

    def __init__(self, env: Any) -> None:
        super().__init__(env)

    @staticmethod
    def _transform_class(interface: Interface, scenario: Scenario) -> Transform:
        return RowMaker(interface, scenario.delay)

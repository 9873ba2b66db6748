"""`plan_schedule`: forecast the hours after a trace, solve them, and backtest the method."""

from collections.abc import Callable, Sequence
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from rabs_gym.baselines.planning.backtest import run_backtest
from rabs_gym.baselines.planning.forecast import DAY, LOOKBACK_HOURS, WEEK, Forecaster
from rabs_gym.baselines.planning.routing import forecast_instance, skips_route_bound, solve_forecast
from rabs_gym.baselines.planning.schedule import Schedule, notice_short_hours, site_ids
from rabs_gym.problem.scenarios.builder import ScenarioLike, make_scenario
from rabs_gym.problem.scenarios.scenario import Scenario
from rabs_gym.problem.trace import Trace, local_times
from rabs_gym.support.errors import RabsError, notice
from rabs_gym.support.wording import counted, quoted, sample

_MOST_LEAD_HOURS = 366 * DAY


def plan_schedule(
    scenario: ScenarioLike = "paper",
    *,
    start_id: str | Sequence[str] | None = None,
    from_time: str | datetime | int | None = None,
    backtest: bool = True,
    time_limit_s: float | None = None,
    progress: Callable[[int, int], None] | None = None,
    **keywords: Any,
) -> Schedule:
    """Plan the `horizon` hours after the end of a trace, for one RABS or a `fleet`.

    Each site or point is forecast by its mean at the same local hour of the week in the last eight
    weeks, or of the day if there are under two. The schedule is the best plan for that forecast.
    Notices name the sites that have stopped reporting, which it avoids, and a nearly empty tail.

    Args:
        scenario: A name, a TOML file or a `Scenario`. With the keywords, it must have a trace.
        start_id: The id of the site where the RABS starts, or one for each RABS. `start_site`
            takes indices instead. By default they start at the first dock or, without docks, at
            the forecast's best fixed sites.
        from_time: Start at the first whole hour from this time, up to a year after the trace's
            end. It is local unless it has a UTC offset. Without dates, give the hour's number.
        backtest: Whether to plan the trace's test windows too, and compare with fixed cells.
        time_limit_s: Stop each solve then, with the best plan so far.
        progress: Called as `progress(done, total)` after each window of the backtest.
        keywords: Those of `make_scenario`, such as `sites`, `traffic`, `fleet` and `docks`. A
            RABS may fly to any site that matters, unless `top_k` is among them.
    """
    made = make_scenario(scenario, **keywords)
    trace = plannable_trace(made)
    if start_id is not None:
        if keywords.get("start_site") is not None:
            raise RabsError("Give start_id (--start-id) or start_site (--start-site), not both.")
        made = make_scenario(made, start_site=_indices(made, start_id))
    lead = 0 if from_time is None else _hours_until(trace, str(from_time))
    _notice_limits(trace, made.horizon, lead)
    notice_short_hours(made.energy)
    forecaster, first = Forecaster(trace, made.horizon, lead), len(trace.traffic)
    top_k = made.top_k if "top_k" in keywords else None
    ids, noun = site_ids(made), "site"
    if made.points is not None:
        ids, noun = trace.ids or tuple(map(str, range(len(made.points)))), "point"
    forecaster.history.notice_findings(ids, forecaster.rows_read(first).start, noun)
    forecast = forecaster.forecast(first)
    if not forecast.any():
        notice("The forecast has no traffic at any site, so the schedule stays where it starts.")
    instance = forecast_instance(made, forecast, forecaster.hours_of_day(first), top_k)
    plan = solve_forecast(instance, time_limit_s, quick=skips_route_bound(instance))
    tested = run_backtest(made, top_k, time_limit_s, progress) if backtest else None
    return Schedule(instance, plan, tested, made, first + lead)


def plannable_trace(scenario: Scenario) -> Trace:
    """Return the scenario's trace, or refuse a scenario that cannot be planned from history."""
    if not isinstance(scenario.traffic, Trace):
        raise RabsError(
            f"A schedule is planned from history, and the traffic of {scenario.name!r} is "
            "synthetic. Give sites (--sites) and a trace (--traffic), or try the scenario auckland."
        )
    for name in ("forecast", "delay"):
        if getattr(scenario, name):
            raise RabsError(
                f"{name} (--{name}) says what an online policy is told, and has no effect on a "
                "schedule, which makes its own forecast from the whole trace. Drop it, or set it "
                "to 0. To plan more hours, set horizon (--horizon)."
            )
    return scenario.traffic


def _indices(scenario: Scenario, start_id: str | Sequence[str]) -> int | list[int]:
    ids = site_ids(scenario)
    given = [str(each) for each in np.ravel(np.array(start_id, object))]
    for each in given:
        if each not in ids:
            raise RabsError(
                f"No site with traffic has the id {quoted(each)}. Give start_id (--start-id) "
                f"one of {sample(ids)}."
            )
    if len(given) not in (1, scenario.fleet):
        raise RabsError(
            f"start_id (--start-id) names {counted(len(given), 'site')} for {scenario.fleet} RABS. "
            "Give one for all, or one for each."
        )
    indices = [ids.index(each) for each in given]
    return indices if len(indices) > 1 else indices[0]


def _hours_until(trace: Trace, text: str) -> int:
    """Return the hours from the trace's end to the first that begins at this time or after it."""
    rows = range(len(trace.traffic) - 1, len(trace.traffic) + _MOST_LEAD_HOURS + 1)
    times = local_times(trace, rows)
    first, last = (
        times[at].isoformat(timespec="minutes") if trace.start else rows[at] for at in (1, -1)
    )
    try:
        if not trace.start:
            early = [row < int(text) for row in rows]
        elif (wanted := datetime.fromisoformat(text)).tzinfo is None:
            early = [time.replace(tzinfo=None) < wanted for time in times]
        else:
            early = [time < wanted for time in times]
    except ValueError:
        early = []
    except TypeError:
        raise RabsError(
            "from_time (--from) has a UTC offset, and the trace's times have none. Drop the "
            "offset, or set timezone (--timezone)."
        ) from None
    if not any(early) or all(early):
        kind = "a time" if trace.start else "an hour's number, since the trace has no dates,"
        raise RabsError(
            f"from_time (--from) must be {kind} from {first}, where the trace ends, to {last}, "
            f"not {quoted(text)}. To plan earlier hours, cut the trace with until (--until)."
        )
    return early.index(False) - 1


def _notice_limits(trace: Trace, horizon: int, lead: int) -> None:
    """Say what the forecast would need and the trace does not have."""
    if lead > LOOKBACK_HOURS:
        notice(f"The trace ends {lead // DAY} days before the schedule, so it may be out of date.")
    if trace.missing_values and trace._gaps is None:
        notice(
            f"The trace does not say where its {counted(trace.missing_values, 'missing value')} "
            "lie, so the forecast cannot skip them."
        )
    if trace.start and not trace.timezone:
        times = local_times(trace, range(0, len(trace.traffic), 24))
        # The reader has looked for a change of the clocks in the week after the trace.
        beyond = lead + horizon > WEEK and times[0].utcoffset() is not None
        if beyond or len({time.utcoffset() or timedelta() for time in times}) > 1:
            notice(
                "The trace's time zone is unknown, so the schedule keeps the last UTC offset. To "
                "follow the next change of the clocks, set timezone (--timezone)."
            )

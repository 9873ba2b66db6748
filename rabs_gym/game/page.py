"""Puts the tables, the script and the style into one HTML file."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2

from rabs_gym.envs.trajectory import Trajectory
from rabs_gym.game.tables import episode_tables, least_bytes, scenario_tables
from rabs_gym.problem.instance import Instance
from rabs_gym.problem.scenarios.scenario import Scenario
from rabs_gym.support.errors import RabsError

MOST_BYTES = 20_000_000
MOST_EPOCHS = 1000
_FOLDER = Path(__file__).parent
# They become one script, so each may use the names of those before it.
_SCRIPTS = ("episode", "elements", "map", "timeline", "playing", "review", "main")


@dataclass(frozen=True)
class Episode:
    """An instance on the page, and what the others did there.

    Attributes:
        instance: What the person plays.
        flag: The flag with which `rabs solve` finds this instance, such as "--seed 3".
        routes: The routes of "optimum", "rule" and, if there is one, "agent".
        bound: What shares are measured against. No route serves more.
        proven: Whether the route of "optimum" reaches the bound.
    """

    instance: Instance
    flag: str
    routes: Mapping[str, Trajectory]
    bound: float
    proven: bool


def check_playable(scenario: Scenario) -> None:
    """Refuse a scenario that a person cannot play on the page."""
    if scenario.fleet > 1:
        raise RabsError(
            f"The page is for one RABS, but {scenario.name} has a fleet of {scenario.fleet}. "
            "Add --fleet 1, or watch the fleet with rabs render."
        )
    if scenario.horizon > MOST_EPOCHS:
        raise RabsError(
            f"An episode on the page has at most {MOST_EPOCHS:,} epochs, not "
            f"{scenario.horizon:,}. Lower --horizon."
        )


def check_size(scenario: Scenario, instances: Iterable[Instance]) -> None:
    """Refuse instances whose tables alone would not fit. Call it before long work."""
    size = 0
    for instance in instances:
        size += least_bytes(scenario, instance)
        _check_bytes(size)


def page_html(
    scenario: Scenario, episodes: Sequence[Episode], notes: Mapping[str, str], credit: str = ""
) -> str:
    """Return the page. `notes` says who "rule" and "agent" are, and `credit` whose data it is."""
    game: dict[str, Any] = scenario_tables(scenario) | {"notes": dict(notes)}
    game["episodes"] = [
        episode_tables(scenario, each.instance, each.routes)
        | {"flag": each.flag, "bound": each.bound, "proven": each.proven}
        for each in episodes
    ]
    pages = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    pages.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    html = pages.from_string(_read("page.html.jinja")).render(
        scenario=scenario,
        game=game,
        credit=credit,
        style=_read("style.css"),
        script="\n".join(_read(f"{name}.js") for name in _SCRIPTS),
    )
    _check_bytes(len(html.encode()))
    return html


def _read(name: str) -> str:
    return (_FOLDER / name).read_text(encoding="utf-8")


def _check_bytes(size: int) -> None:
    if size > MOST_BYTES:
        raise RabsError(
            f"The page would be larger than its limit of {MOST_BYTES / 1e6:g} MB. Lower "
            "--episodes, --horizon, --top-k or --forecast."
        )

"""Writes the observation's layout into docs/env.md. Run it after you change the observation.

Decoding a row of indices shows where each field is, and the space gives its range.
"""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from rabs_gym import decode_local_observation, make_scenario
from rabs_gym.envs.local_observation import local_space

PAGE = Path(__file__).parents[1] / "env.md"
_TABLE = re.compile(r"^\| Field \| Index \|.*\n(?:\|.*\n)+", re.MULTILINE)
# The scenario whose indices are shown, and then a letter for each axis and a meaning, by field.
_FIELDS = {
    "paper": {
        "time_left": ("", "Share of the epochs left"),
        "urgency": ("", "1 / epochs left"),
        "hour": ("", "Sine and cosine of the hour"),
        "spare": ("", "Share of a full battery's spare"),
        "spare_per_epoch": ("", "Energy units per epoch left"),
        "position": ("", "x and y, in map units"),
        "traffic": ("c", "Traffic / `scale`"),
        "cost": ("c", "Energy units to fly and serve; 3 without a site"),
        "sites": ("c", "Map units"),
    },
    "forecast": {
        "later_traffic": ("hc", "The candidate's forecast / `scale`"),
        "forecast_traffic": ("hk", "A best site's forecast / `scale`"),
        "forecast_sites": ("hk", "Map units"),
    },
    "recharge": {
        "dock": ("", "The nearest dock, in map units"),
        "dock_cost": ("", "Energy units to fly there"),
        "sleep_cost": ("", "Energy units to sleep"),
        "charge": ("", "Energy units that an epoch at a dock adds"),
    },
    "fleet": {
        "rabs": ("", "Index in the fleet"),
        "seen": ("n", "1 if there is such a neighbour"),
        "positions": ("n", "Map units"),
        "spares": ("n", "As `spare`"),
    },
}


def _formulas(indices: NDArray[np.int64], axes: str) -> str:
    """Return a field's index in terms of its axes, such as `8+4c`; for x and y, both indices."""
    first = indices[(0,) * len(axes)]
    strides = [int(np.diff(indices, axis=axis).flat[0]) for axis in range(len(axes))]
    terms = "".join(f"+{n if n > 1 else ''}{axis}" for n, axis in zip(strides, axes, strict=True))
    return ", ".join(f"`{start}{terms}`" for start in np.ravel(first))


def _rows(name: str) -> Iterator[str]:
    scenario = make_scenario(name)
    view, docks = (scenario.top_k, scenario.forecast), bool(scenario.docks)
    space = local_space(*view, docks)  # It begins with a single RABS's.
    local = decode_local_observation(np.arange(space.low.size), *view, docks=docks)
    for field, (axes, meaning) in _FIELDS[name].items():
        at = np.asarray(getattr(local if field in local._fields else local.own, field))
        label = f"{field}[{','.join(axes)}]" if axes else field
        where = "" if name == "paper" else f" in `{name}`"
        bounds = f"[{space.low[at].min():g},{space.high[at].max():g}]"
        yield f"| `{label}` | {_formulas(at, axes)}{where} | {bounds} | {meaning} |\n"


def refreshed(page: str) -> str:
    """Return the page with its table made from the code."""
    rows = [row for name in _FIELDS for row in _rows(name)]
    head = "| Field | Index | Range | Meaning and unit |\n|---|---|---|---|\n"
    return _TABLE.sub(lambda _: head + "".join(rows), page)


if __name__ == "__main__":
    PAGE.write_text(refreshed(PAGE.read_text(encoding="utf-8")), encoding="utf-8")

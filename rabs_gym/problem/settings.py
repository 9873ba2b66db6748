"""How a setting is declared, checked and written down.

A setting is a field of `EnergyModel`, `Layout` or `Scenario`. To add one, declare it there with
`setting`. Its keyword, its key in scenario files, its flag and its place in saved files all follow.
While it has its default it is written nowhere, so it changes no file, checksum or cache key.
"""

from collections.abc import Callable, Collection
from dataclasses import field, fields
from functools import cache
from typing import Any, NamedTuple

# The first version of the file formats that holds each released setting.
_RELEASED_IN = {"fleet": 2, "link_m": 2, "delay": 3, "reported": 3} | dict.fromkeys(
    (
        *("name", "sites", "site_ids", "traffic", "hours", "energy", "horizon", "sigma", "top_k"),
        *("forecast", "forecast_noise", "start_site", "traffic_scale", "battery_j", "fly_w"),
        *("speed_m_s", "grasp_w", "active_w", "sleep_w", "transmit_w", "amplifier_factor"),
        "epoch_s",
    ),
    1,
)
_NEXT_VERSION = 4  # That of every other setting.


class Setting(NamedTuple):
    """What a field's declaration says besides its type and its default.

    Attributes:
        help: The text of its flag.
        check: Takes its name and a value, and returns the value to keep or raises `RabsError`.
        parse: Turns the text after its flag into a value.
        only_seen: Whether it says what a policy sees, and has no effect on the instances.
    """

    help: str
    check: Callable[[str, Any], object] | None
    parse: Callable[[str], object]
    only_seen: bool


def setting(
    default: object,
    help: str,
    check: Callable[[str, Any], object] | None = None,
    *,
    parse: Callable[[str], object] | None = None,
    only_seen: bool = False,
) -> Any:
    """Return a dataclass field for a setting; `Setting` explains the arguments."""
    parse = parse or (int if isinstance(default, int) else float)
    return field(default=default, metadata={Setting: Setting(help, check, parse, only_seen)})


@cache
def settings_in(kind: type) -> dict[str, Setting]:
    return {each.name: each.metadata[Setting] for each in fields(kind) if Setting in each.metadata}


def check_settings(owner: object) -> None:
    """Replace each setting of a frozen dataclass that is being made by its checked value."""
    kind: type = type(owner)
    for name, each in settings_in(kind).items():
        value = getattr(owner, name)
        if each.check and not (value is None and getattr(kind, name) is None):
            object.__setattr__(owner, name, each.check(name, value))


def stated(owner: object, kind: type | None = None, always: Collection[str] = ()) -> dict[str, Any]:
    """Return the fields to write down: those of version 1, and later ones that are not default.

    `kind` leaves out the fields that a subclass of it adds.
    """
    values = ((each, getattr(owner, each.name)) for each in fields(kind or type(owner)))
    return {
        each.name: value
        for each, value in values
        if version_for([each.name]) == 1
        or each.name in always
        or (value is not None if each.default is None else value != each.default)
    }


def version_for(names: Collection[str]) -> int:
    """Return the first version of the file formats that holds all these settings."""
    return max((_RELEASED_IN.get(name, _NEXT_VERSION) for name in names), default=1)

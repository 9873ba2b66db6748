"""Checks for values where they enter the package."""

import difflib
import math
import numbers
from collections.abc import Collection, Iterable
from typing import Any
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
from numpy.typing import NDArray

from rabs_gym.support.errors import KeywordError, RabsError

Floats = NDArray[np.float64]
Float32s = NDArray[np.float32]
Ints = NDArray[np.int64]
Int32s = NDArray[np.int32]
Bools = NDArray[np.bool_]

MAX_CELLS = 250_000_000  # The most values in any one table.


def check_nonnegative(
    name: str, value: object, *, positive: bool = False, most: float = math.inf
) -> float:
    """Return a finite, non-negative real number as a float."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise RabsError(f"{name} must be a number, not {value!r}.")
    result = float(value)
    if not math.isfinite(result) or result < 0 or (positive and result == 0):
        wanted = "above 0" if positive else "of at least 0"
        raise RabsError(f"{name} must be a finite number {wanted}, not {value}.")
    if result > most:
        raise RabsError(f"{name} can be at most {most:g}, not {result:g}.")
    return result


def check_int(name: str, value: object, *, least: int = 0, most: float = math.inf) -> int:
    """Return a whole number in a range as an int."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise RabsError(f"{name} must be a whole number, not {value!r}.")
    result = int(value)
    if not least <= result <= most:
        wanted = f"at least {least}" if most == math.inf else f"from {least} to {most:,}"
        raise RabsError(f"{name} must be {wanted}, not {result}.")
    return result


def one_of(what: str, value: Any, known: Collection[str]) -> str:
    """Return a name that is among the known ones; otherwise suggest the nearest."""
    if isinstance(value, str) and value in known:
        return value
    raise RabsError(f"Unknown {what} {value!r}.{_choices(value, known)}")


def _choices(value: Any, known: Collection[str]) -> str:
    nearest = difflib.get_close_matches(str(value), list(known), n=1, cutoff=0.5)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return f"{hint} Choose from: {', '.join(known)}."


def known_keywords(names: Iterable[str], known: Collection[str]) -> None:
    for name in names:
        if name not in known:
            hint = _choices(name, known)
            raise KeywordError(f"Got an unexpected keyword argument {name!r}.{hint}")


def reject_unknown(what: str, values: Iterable[Any], known: Collection[str]) -> None:
    """Refuse the first name that is not among the known ones."""
    for value in values:
        one_of(what, value, known)


def frozen_floats(name: str, values: Any) -> Floats:
    """Return a read-only copy of finite numbers, so that later edits cannot reach it."""
    try:
        array = np.array(values, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise RabsError(f"{name} must be an array of numbers with rows of one length.") from error
    finite = np.isfinite(array)
    if not finite.all():
        where = np.argwhere(~finite)[0].tolist() if array.ndim else []
        raise RabsError(f"{name}{where} is {array[tuple(where)]}; every value must be finite.")
    array.flags.writeable = False
    return array


def named_zone(option: str, name: str) -> ZoneInfo:
    """Return the time zone with this IANA name, or refuse the option that gave the name."""
    try:
        return ZoneInfo(name)
    except (LookupError, TypeError, ValueError, OSError) as error:
        city = str(name).rpartition("/")[2].replace(" ", "_").lower()
        alike = sorted(zone for zone in available_timezones() if zone.lower().endswith(f"/{city}"))
        raise RabsError(
            f"{option} must be an IANA name like {alike[0] if alike else 'Europe/Rome'}, not "
            f"{name!r}."
        ) from error


def check_size(counts: dict[str, int]) -> None:
    """Refuse a table with these sides if it would not fit, before anything is allocated."""
    cells = math.prod(counts.values())
    if cells > MAX_CELLS:
        sides = " x ".join(f"{count:,} {what}" for what, count in counts.items())
        raise RabsError(
            f"{sides} is too large: {cells:,} values ({cells * 8 / 1e9:,.1f} GB), and the limit "
            f"is {MAX_CELLS:,}. Ask for fewer."
        )

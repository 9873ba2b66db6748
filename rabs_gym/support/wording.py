"""Phrases that messages share."""

from collections.abc import Sequence


def counted(count: int, noun: str) -> str:
    """A count and its noun, which is plural unless the count is one: "1 site", "1,200 sites"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def out_of(part: int, count: int, noun: str) -> str:
    """A part of some things that are at hand: "2 of these 5 windows", "1 of 1 window"."""
    return f"{part:,} of {'these ' * (count != 1)}{counted(count, noun)}"


def quoted(text: object) -> str:
    shown = str(text)
    return repr(shown if len(shown) <= 60 else f"{shown[:57]}...")


def sample(texts: Sequence[str], most: int = 4) -> str:
    return ", ".join(map(quoted, texts[:most])) + (", ..." if len(texts) > most else "")


def percent(share: float, digits: int = 0) -> str:
    """A share in per cent, which is never rounded to none or all."""
    least = 0.01 / 10**digits
    edge = "under " if share < least else "over " if share > 1 - least else ""
    return f"{edge}{min(max(share, least), 1 - least):.{digits}%}"


def spelled(keyword: str) -> str:
    """A keyword and its flag: "grid_m (--grid-m)"."""
    return f"{keyword} (--{keyword.replace('_', '-')})"

"""Phrases that messages share."""


def counted(count: int, noun: str) -> str:
    """A count and its noun, which is plural unless the count is one: "1 site", "1,200 sites"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def out_of(part: int, count: int, noun: str) -> str:
    """A part of some things that are at hand: "2 of these 5 windows", "1 of 1 window"."""
    return f"{part:,} of {'these ' * (count != 1)}{counted(count, noun)}"

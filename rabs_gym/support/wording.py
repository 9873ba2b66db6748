"""Phrases that messages share."""


def counted(count: int, noun: str) -> str:
    """A count and its noun, which is plural unless the count is one: "1 site", "1,200 sites"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"

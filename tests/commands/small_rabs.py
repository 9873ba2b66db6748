"""`rabs`, with a cap on each flag that sets how long a command takes."""

import sys

import click

from rabs_gym.cli import main

CAPS = {"steps": 2000, "seeds": 2, "episodes": 5, "instances": 20}


def scaled_down(words):
    """The same command with the caps at its end, since the last value of a flag counts."""
    command = main.get_command(click.Context(main), words[0]) if words else None
    if command is None or {"-h", "--help"} & set(words):
        return words
    values = command.make_context(words[0], words[1:]).params
    assert not values.get("ray_address"), "A block that needs a cluster must be marked as not run."
    caps = {name: min(values[name] or cap, cap) for name, cap in CAPS.items() if name in values}
    if values.get("restart_at"):  # It must stay below the steps.
        caps["restart-at"] = min(values["restart_at"], caps["steps"] // 2)
    return [*words, *(f"--{name}={cap}" for name, cap in caps.items())]


if __name__ == "__main__":
    main(scaled_down(sys.argv[1:]), "rabs")

"""The `rabs` command. Results go to stdout; progress, notices and errors go to stderr."""

import importlib

import click

from rabs_gym import __version__
from rabs_gym.cli.errors import PlainErrors

__all__ = ["main"]

_SUBCOMMANDS = (
    "solve",
    "train",
    "benchmark",
    "inspect",
    "plan",
    "render",
    "play",
    "reproduce",
    "dataset",
)


class _Rabs(PlainErrors):
    """Loads a subcommand's module only when it is needed."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_SUBCOMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _SUBCOMMANDS:
            return None
        return importlib.import_module(f"{__name__}.{cmd_name}").command


@click.group(cls=_Rabs, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="rabs-gym")
def main() -> None:
    """Train and score policies for a drone base station against the proven optimum.

    \b
    Example:
      rabs benchmark --policy price --policy paper
    """

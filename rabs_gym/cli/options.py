"""The flags that several subcommands share."""

import functools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import click

from rabs_gym.data.demand.pairing import REACH_M
from rabs_gym.data.options import SITE_OPTIONS, TRACE_OPTIONS, TRAFFIC_SITE_OPTIONS, Option
from rabs_gym.problem.energy import ENERGY_KEYWORDS, EnergyModel
from rabs_gym.problem.instance import Instance
from rabs_gym.problem.layout import DOCK_SETTINGS
from rabs_gym.problem.scenarios.presets import NAMED
from rabs_gym.problem.scenarios.scenario import Scenario
from rabs_gym.problem.settings import settings_in
from rabs_gym.problem.trace import Trace
from rabs_gym.support.errors import RabsError
from rabs_gym.support.files import expanded

Command = Callable[..., Any]


class _Path(click.Path):
    """Expands `~`, which a shell leaves as it is in `--out=~/run`."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return super().convert(expanded(value), param, ctx)


FILE = _Path(dir_okay=False, path_type=Path)
FOLDER = _Path(file_okay=False, path_type=Path)


def _declared(kind: type) -> Iterator[tuple[str, tuple[Callable[[str], object], str]]]:
    """Yield the parser and the help of each setting that a class declares."""
    for name, each in settings_in(kind).items():
        default = getattr(kind, name)
        where = "" if name in DOCK_SETTINGS else " in paper"
        shown = f" (default{where}: {default:g})." if isinstance(default, int | float) else "."
        yield name, (each.parse, each.help.removesuffix(".") + shown)


_READERS = {"sites": SITE_OPTIONS, "traffic": TRACE_OPTIONS, "traffic_sites": TRAFFIC_SITE_OPTIONS}
_SETTINGS: dict[str, tuple[Callable[[str], object], str]] = (
    {
        "scenario": (str, f"{', '.join(NAMED)}, or a TOML file (default: paper)."),
        "sites": (
            str,
            "Site list: a table, GeoJSON, shapefile, GeoPackage or KML (default: the scenario's).",
        ),
        "traffic": (
            str,
            "Trace, events or a quoted pattern; or paper, hotspots, commute or module:name "
            "(default: the scenario's).",
        ),
        "traffic_sites": (
            str,
            "Where a trace's ids are, if not at the sites. It takes each flag of --sites with this "
            "prefix, as in --traffic-sites-crs.",
        ),
        "reach_m": (float, f"How far demand goes to its nearest site (default: {REACH_M:g})."),
        "spacing_m": (float, "Thin the sites to at least this far apart (default: keep all)."),
        "grid_m": (float, "Make sites from squares of this side, in place of --sites."),
    }
    | dict(_declared(Scenario))
    | dict(_declared(EnergyModel))
    | {"battery_wh": (float, "The battery in watt-hours (default: as --battery-j says).")}
)


class _SharedOption(click.Option):
    """An option that the help lists under a heading, after the command's own."""

    def __init__(self, *args: Any, heading: str, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.heading = heading


class Subcommand(click.Command):
    """A command whose help groups the shared options."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {"Options": []}
        for param in self.get_params(ctx):
            if record := param.get_help_record(ctx):
                sections.setdefault(getattr(param, "heading", "Options"), []).append(record)
        for heading, records in sections.items():
            with formatter.section(heading):
                if heading.startswith("Reading"):
                    formatter.write_text("Unless a default is shown, it is found from the file.")
                formatter.write_dl(records)


def scenario_options(command: Command, mix: bool = False) -> Command:
    """Add the scenario's flags. The command gets `settings`: JSON values for `gym.make`.

    With `mix`, `--scenario` may be repeated, and gives a tuple.
    """

    @functools.wraps(command)
    def gather(**values: Any) -> Any:
        settings = {name: v for name in _SETTINGS if (v := values.pop(name)) not in (None, ())}
        for name, table in _READERS.items():
            given = {o: v for o in table if (v := values.pop(f"{name}_{o.keyword}")) is not None}
            if given and name not in settings:
                flag, file = next(iter(given)).flag, name.replace("_", "-")
                raise RabsError(f"{flag} describes a file. Give --{file} too.")
            if given:
                settings[name] = {"path": settings[name]} | {o.keyword: v for o, v in given.items()}
        return command(settings=settings, **values)

    options = [_setting_flag(name, mix) for name in _SETTINGS]
    options += [_reader_flag(name, option) for name in _READERS for option in _READERS[name]]
    decorated: Command = gather
    for option in reversed(options):
        decorated = option(decorated)
    return decorated


def _setting_flag(name: str, mix: bool) -> Callable[[Command], Command]:
    kind, text = _SETTINGS[name]
    heading = "Energy" if name in (*ENERGY_KEYWORDS, "battery_wh") else "Scenario"
    heading = "Docks" if name in ("docks", *DOCK_SETTINGS) else heading
    flag = f"--{name.replace('_', '-')}"
    shown: dict[str, Any] = {"help": text, "metavar": None if isinstance(kind, type) else "INDEX"}
    if name == "scenario" and mix:
        shown |= {"multiple": True, "help": f"{text} Repeat it to train on several at once."}
    if name == "docks":
        flag, shown = "--dock", shown | {"multiple": True, "metavar": "ID|X,Y"}
    return click.option(flag, name, type=kind, cls=_SharedOption, heading=heading, **shown)


def _reader_flag(reader: str, option: Option) -> Callable[[Command], Command]:
    kind: dict[str, Any] = {"type": option.kind}
    if option.kind is bool:
        kind = {"is_flag": True, "default": None}
    elif option.kind == "column":
        kind = {"metavar": "NAME|NUMBER"}
    elif option.kind == "bbox":
        kind = {"callback": _parse_bbox, "metavar": "W,S,E,N"}
    elif isinstance(option.kind, tuple):
        kind = {"type": click.Choice(option.kind)}
    kind["hidden"] = reader == "traffic_sites"  # Its own help says how they are formed.
    name, heading = f"{reader}_{option.keyword}", f"Reading --{reader}"
    return click.option(
        option.flag, name, help=option.help, cls=_SharedOption, heading=heading, **kind
    )


def _parse_bbox(_ctx: click.Context, _param: click.Parameter, text: str | None) -> Any:
    try:
        return None if text is None else [float(edge) for edge in text.split(",")]
    except ValueError as error:
        raise click.BadParameter("give four numbers with commas: west,south,east,north") from error


def instance_options(command: Command) -> Command:
    """Add the flags that `pick_instance` reads: `seed`, `start` and `instance_file`."""
    for option in (
        click.option("--instance", "instance_file", type=FILE, help="A saved instance."),
        click.option("--start", type=int, help="Hours from the trace's first (default: 0)."),
        click.option("--seed", type=int, help="Seed of synthetic traffic (default: 0)."),
    ):
        command = option(command)
    return command


def pick_instance(
    scenario: Scenario, seed: int | None, start: int | None, instance_file: Path | None
) -> Instance:
    """A saved instance, a window of the trace, or what `env.reset(seed=seed)` draws."""
    if sum(choice is not None for choice in (seed, start, instance_file)) > 1:
        raise RabsError("Give only one of --seed, --start and --instance.")
    if instance_file is not None:
        return Instance.load(instance_file)
    if start is not None or (seed is None and isinstance(scenario.traffic, Trace)):
        return scenario.window(start or 0)
    return scenario.draw(seed or 0)


def worker_options(command: Command) -> Command:
    """Add `workers` and `ray_address`."""
    for option in (
        click.option("--ray-address", help="Run on the Ray cluster at host:port (default: here)."),
        click.option("--workers", type=int, help="Tasks at once (default: one for each core)."),
    ):
        command = option(command)
    return command

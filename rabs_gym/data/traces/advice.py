"""What to ask when a table's layout is unclear. Following the advice must not misread the file."""

from collections.abc import Collection, Sequence

from rabs_gym.data.formats.input_file import Source
from rabs_gym.data.formats.table import Table
from rabs_gym.data.traces import evidence, names
from rabs_gym.data.traces.columns import is_text
from rabs_gym.data.traces.evidence import Sample
from rabs_gym.support.errors import RabsError
from rabs_gym.support.wording import sample


def _option(table: Table, keyword: str, columns: Sequence[int]) -> str:
    """An option with the column to give it, or with a choice if several would do."""
    header, option = table.header, table.source.option
    if len(columns) == 1:
        return option(keyword, header.names[columns[0]] if header.written else columns[0] + 1)
    choice = f", such as {sample([header.names[at] for at in columns])}" if columns else ""
    return f"{option(keyword)}{choice}"


def _traffic_columns(table: Table) -> list[int]:
    named = (at for at, name in enumerate(table.header.names) if names.is_traffic(name))
    return [at for at in named if not is_text(table, at)]


def value_option(table: Table) -> str:
    return _option(table, "value_column", _traffic_columns(table))


def or_events(table: Table) -> str:
    """Offer to count the rows, unless the table has traffic or the layout was given."""
    source = table.source
    if source.given["layout"] or source.given["value_column"] or _traffic_columns(table):
        return ""
    return f" If each row is an event to be counted, set {source.option('layout', 'events')}."


def _site_option(table: Table, time: list[int], rest: list[int], site_ids: Collection[str]) -> str:
    """`site_column`, with the columns that have the best claim to hold the site ids."""
    written, labels = table.header.names, evidence.label_columns(table, rest)
    found = evidence.id_columns(table, rest)
    if not (time and table.below(time[0])):
        return _option(table, "site_column", [])
    rows = Sample(table, time, found, further=True)
    ids = {at: rows.ids(at) for at in found}
    listed = [at for at in found if 2 * sum(each in site_ids for each in ids[at]) > len(ids[at])]
    # Any counter tells rows apart. Numbers are ids only if the same few come back at each time.
    recurring = [at for at in found if len(ids[at]) * rows.distinct() <= 1.5 * rows.rows]
    found = [
        at for at in found if at in labels + listed or (at in recurring and rows.tells_apart(at))
    ]
    # Each test narrows the choice, unless no column passes it.
    for passes in (
        lambda at: 1 < len(ids[at]) < rows.rows,
        lambda at: at in labels,
        lambda at: at in listed,
        lambda at: rows.times_repeat() and rows.tells_apart(at),
        lambda at: names.is_place(written[at]),
        lambda at: is_text(table, at) and not rows.tells_apart(at) and rows.times_repeat(),
    ):
        found = [*filter(passes, found)] or found
    return _option(table, "site_column", found)


def duplicates_option(source: Source) -> str:
    return (
        f"If they are copies, set {source.option('duplicates', 'first')} or 'mean', and if they "
        "are parts of one value, 'sum'."
    )


def on_repeats(table: Table, time: list[int], site: int | None, rest: list[int]) -> str:
    """What to try about rows with the same time and site. `duplicates` comes last.

    `rest` are the columns that might tell such rows apart.
    """
    source, labels = table.source, evidence.label_columns(table, rest)
    keys = [] if site is None else [site]
    rows = Sample(table, time, keys + labels, further=True)
    # By more than a tenth of the repeats, which a changed remark does not reach.
    enough = rows.distinct(*keys) + (rows.rows - rows.distinct(*keys)) // 10
    differing = [at for at in labels if rows.distinct(*keys, at) > enough]
    events = or_events(table) if keys else ""
    if not differing:
        ask = f" If a column names the sites, set {source.option('site_column')}."
        return f"{events if keys else ask} {duplicates_option(source)}".lstrip()
    text = f"Such rows differ in {sample([table.header.names[at] for at in differing])}."
    if alone := [at for at in differing if rows.tells_apart(at)]:
        text += f" If that names the sites, set {_option(table, 'site_column', alone)}."
    return (
        f"{text}{events} If they are different measurements, keep only the traffic's rows. Only "
        f"if they are parts of one site's traffic, set {source.option('duplicates', 'sum')}."
    )


def ask_for_sites(
    table: Table,
    time: list[int],
    rest: list[int],
    site_ids: Collection[str],
    *,
    events: bool,
    otherwise: str = "",
) -> RabsError:
    """The error for a long trace or a log of events whose site column is unknown."""
    source, value = table.source, table.header.find("value_column", ())
    rest = [at for at in rest if at != value]
    fix = f"Name it with {_site_option(table, time, rest, site_ids)}"
    if events:
        x, y = source.option("x_column"), source.option("y_column")
        fix += f". If the rows have positions instead, set {x} and {y}"
    elif value is None and sum(not is_text(table, at) for at in rest) > 1:
        fix += f", and the traffic with {value_option(table)}"
    return source.error(
        f"this looks like {'a log of events' if events else 'a long trace'}, but no site column is "
        f"known. {table.header.listing()} {fix}.{otherwise}"
    )

"""Site lists in CSV, TSV, xlsx and Parquet."""

from statistics import mode

import numpy as np

from rabs_gym.data import limits
from rabs_gym.data.formats.angles import axis_of
from rabs_gym.data.formats.cells import Texts, is_blank, trim
from rabs_gym.data.formats.input_file import Source
from rabs_gym.data.formats.table import Table, open_table
from rabs_gym.data.sites.coordinates import (
    POSITION_NAMES,
    crs_of_names,
    read_points,
    required_columns,
)
from rabs_gym.data.sites.ids import ID_NAMES, LABEL_NAMES, Places, choose_ids, id_columns
from rabs_gym.support.checks import Ints
from rabs_gym.support.wording import quoted


def table_places(source: Source) -> Places:
    with open_table(source, (*ID_NAMES, *LABEL_NAMES, *POSITION_NAMES)) as table:
        header, columns = table.header, required_columns(table.header)
        crs = source.given["crs"]
        if len(columns) == 2:
            crs = crs or crs_of_names(header, columns)
            axes = [_usual_axis(table.below(at)) for at in columns]
            crs = crs or ("degrees" if any(axes) else None)
            # Surveyors call the northing x.
            columns = columns[::-1] if axes[0] == "lat" or axes[1] == "lon" else columns
            table.numbers.in_degrees = crs == "degrees" or any(axes)
        used = list(dict.fromkeys([*columns, *id_columns(header)]))
        numbers, lines, cells, count = _rows(table, used, crop=len(columns) == 2)
    if len(columns) == 2:
        xy = table.numbers.read(cells[:, :2])
    else:
        name, order = header.names[columns[0]], source.given["point_order"]
        xy, crs, _ = read_points(header, name, cells[:, 0], table.numbers, order, crs)
    return Places(
        ids=choose_ids(header, lambda at: [trim(cell) for cell in cells[:, used.index(at)]]),
        xy=xy,
        crs=crs,
        where=lambda row: source.place(lines[row]),
        written=lambda row: ", ".join(
            f"{header.names[at] if header.written else header.label(at)} {quoted(cell)}"
            for at, cell in zip(columns, cells[row], strict=False)
        ),
        numbers=numbers,
        count=count,
    )


def _usual_axis(cells: list[str]) -> str | None:
    """What most of these cells say about their axis, or None if most are no angles."""
    return mode([axis_of(cell) for cell in cells if not is_blank(cell)] or [None])


def _rows(table: Table, used: list[int], *, crop: bool) -> tuple[Ints, Ints, Texts, int]:
    """The rows' numbers, lines and cells in these columns, and how many rows the file has.

    With `crop`, the first two columns are x and y.
    """
    source, bbox = table.source, table.source.given["bbox"]
    blocks, count, kept = [], 0, 0
    for read in table.blocks(used, []):
        cells = np.column_stack([np.array(each.texts, object)[each.codes] for each in read.texts])
        blocks.append((count + np.arange(len(cells)), read.lines, cells))
        count, kept = count + len(cells), kept + len(cells)
        # A list too long to hold, such as a country's cell towers, is cropped as it is read.
        if kept > limits.MAX_SITES and bbox is not None and crop:
            for at, block in enumerate(blocks):
                xy = table.numbers.read(block[2][:, :2])
                near = ~((xy < bbox[:2]) | (xy > bbox[2:])).any(axis=1)
                near[:1] |= at == 0  # One stays, so that an empty box can be explained.
                blocks[at] = (block[0][near], block[1][near], block[2][near])
            kept = sum(len(block[0]) for block in blocks)
        source.limit(kept, limits.MAX_SITES, "sites", f"Keep one area with {source.option('bbox')}")
    numbers, lines, cells = (np.concatenate(parts) for parts in zip(*blocks, strict=True))
    return numbers, lines, cells, count

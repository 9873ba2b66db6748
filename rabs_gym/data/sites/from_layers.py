"""Site lists in shapefiles and GeoPackages.

GDAL picks a driver by a file's contents, and some drivers open other files. So it is shown only a
copy of a shapefile's own parts, in an empty folder. A GeoPackage is read by Python's SQLite, which
has no extension that could reach outside the database.
"""

import io
import json
import re
import sqlite3
import warnings
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from rabs_gym.data import limits
from rabs_gym.data.formats.cells import key
from rabs_gym.data.formats.decoding import likely_code_page, mostly_utf8
from rabs_gym.data.formats.input_file import Source
from rabs_gym.data.formats.paths import sidecar_sources
from rabs_gym.data.sites.columns import RawSites, stated_crs
from rabs_gym.data.sites.from_geojson import feature_places
from rabs_gym.support.errors import require
from rabs_gym.support.wording import counted, quoted

# What GeoPackage calls the system of a layer that has none.
_UNDEFINED = ("undefined", "Undefined geographic SRS", "Undefined Cartesian SRS", "Undefined SRS")
_ENVELOPE_BYTES = (0, 32, 48, 48, 64, 0, 0, 0)  # before a GeoPackage's shape, by its flags
_USUAL_KEYS = ("fid", "ogcfid", "objectid", "id", "gid", "oid")
_MOST_SQL_STEPS = 300  # In millions. A view can be written so that it never ends.
# A .dbf's marks for no code page, and for "that of the machine that wrote it".
_NO_PAGE = (b"\x00", b"\x57")


def layer_places(source: Source) -> RawSites:
    errors = require("pyogrio", "data", f"Reading {source}").errors
    # The last is how pyogrio fails on a .prj that is not UTF-8.
    failures = (errors.DataSourceError, errors.DataLayerError, sqlite3.Error, UnboundLocalError)
    shapefile = source.format == "shapefile"
    with TemporaryDirectory() as folder:
        try:
            return (_shapefile if shapefile else _geopackage)(source, Path(folder))
        except UnicodeError as error:
            raise source.error(
                f"its text is not in the encoding that was stated ({error}). Set "
                f"{source.option('encoding')}."
            ) from error
        except failures as error:
            cause = str(error).rstrip(".").replace(str(Path(folder, "sites")), source.path.stem)
            keep = "Keep its .shx, .dbf and .prj files beside it, or export"
            why = f"this is not a readable {source.format} ({cause})"
            raise source.error(f"{why}. {keep if shapefile else 'Export'} it again.") from error


def _shapefile(source: Source, folder: Path) -> RawSites:
    from pyogrio.raw import read

    stem = Path(source.member or source.path).stem
    source.choose("layers", [stem], [stem])
    most = limits.MAX_MAP_BYTES if source.member else limits.MAX_TABLE_BYTES
    parts = {
        ending: part.copy(folder / f"sites{ending}", most)
        for ending, part in sidecar_sources(source).items()
        if ending != ".prj" or not source.given["crs"]
    }
    if ".prj" in parts:
        stated_crs(source, parts[".prj"].read_text("latin-1"))
    if {".shx", ".dbf"} <= parts.keys():
        # GDAL would stop at the end of the shorter.
        indexed = (2 * int.from_bytes(_head(parts[".shx"])[24:28], "big") - 100) // 8
        if indexed != (described := int.from_bytes(_head(parts[".dbf"])[4:8], "little")):
            raise source.error(
                f"its parts do not belong together: the .shx has {counted(indexed, 'shape')}, and "
                f"the .dbf {counted(described, 'row')}. Export it again."
            )
    with warnings.catch_warnings(action="ignore"):  # They are about heights and measures.
        facts, _, shapes, columns = read(
            source.copy(folder / "sites.shp", limits.MAX_MAP_BYTES),
            encoding=source.given["encoding"],
            force_2d=True,
            max_features=limits.MAX_SITES + 1,
            datetime_as_string=True,
        )
    rows = [[name, *column.tolist()] for name, column in zip(facts["fields"], columns, strict=True)]
    encoding = None if source.given["encoding"] else _true_encoding(rows, parts)

    def decoded(cell: Any) -> Any:
        wrong = encoding and isinstance(cell, str)
        return cell.encode("latin-1").decode(encoding, "replace") if wrong else cell

    fields = {decoded(name): [*map(decoded, cells)] for name, *cells in rows}
    places = _places(source, [] if shapes is None else shapes, fields, facts["crs"])
    foreign = [site for site in places.ids or () if not site.isascii()]
    if foreign and encoding not in (None, "utf-8"):
        source.notice(
            f"it has no .cpg and is not UTF-8, so was read as {encoding}, which gives "
            f"{quoted(foreign[0])}. If that looks wrong, set {source.option('encoding')}."
        )
    return places


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(32)


def _true_encoding(rows: list[list[Any]], parts: Mapping[str, Path]) -> str | None:
    """The encoding of texts that GDAL took for Latin-1, as it does if none is stated."""
    text = "\n".join(c for row in rows for c in row if isinstance(c, str) and not c.isascii())
    if not text or max(text) > "\xff":
        return None
    raw = text.encode("latin-1")
    if mostly_utf8(raw):
        return "utf-8"
    marked = _head(parts[".dbf"])[29:30] not in _NO_PAGE
    if marked or (".cpg" in parts and parts[".cpg"].read_bytes().strip()):
        return None
    # Accents stand singly among plain letters, while other scripts fill whole words.
    western = 2 * len(re.findall(rb"[\x80-\xff]+", raw)) > len(re.findall(rb"[\x80-\xff]", raw))
    return "cp1252" if western else likely_code_page(raw) or "cp1252"


def _geopackage(source: Source, folder: Path) -> RawSites:
    path = source.copy(folder / "sites", limits.MAX_MAP_BYTES)
    # While a GIS has the file open, the latest rows stand in this one.
    log = source.path.with_name(f"{source.path.name}-wal")
    if source.member is None and log.is_file():
        replace(source, path=log).copy(folder / "sites-wal", limits.MAX_MAP_BYTES)
    with closing(sqlite3.connect(path)) as database:
        steps = count()
        database.setlimit(sqlite3.SQLITE_LIMIT_LENGTH, limits.MAX_MAP_BYTES)
        database.set_progress_handler(lambda: next(steps) > _MOST_SQL_STEPS, 1_000_000)
        database.text_factory = lambda text: text.decode(errors="backslashreplace")
        cursor = database.execute(
            "SELECT * FROM gpkg_geometry_columns LEFT JOIN gpkg_spatial_ref_sys USING (srs_id)"
        )
        names = [name.lower() for name, *_ in cursor.description]
        described = (defaultdict(str, zip(names, map(str, row), strict=True)) for row in cursor)
        layers = {each["table_name"]: each for each in described}
        layer = source.choose("layers", list(layers), list(layers))
        keys = [*database.execute("SELECT name FROM pragma_table_info(?) WHERE pk", [layer])]
        query = 'SELECT * FROM "{}" LIMIT ?'.format(layer.replace('"', '""'))
        rows, size = [], 0
        for row in (cursor := database.execute(query, [limits.MAX_SITES + 1])):
            size += sum(len(value) for value in row if isinstance(value, str | bytes))
            source.limit(size, limits.MAX_MAP_BYTES, "bytes")
            rows.append(row)
        columns = [name for name, *_ in cursor.description]
    fields = {name: [row[at] for row in rows] for at, name in enumerate(columns)}
    geometry = layers[layer]["column_name"].lower()
    shapes = [*map(_wkb, next((fields.pop(n) for n in columns if n.lower() == geometry), []))]
    # A key that GIS programs add by themselves is the last choice, and none if it only counts rows.
    own = next((name for (name,) in keys if key(name) in _USUAL_KEYS), None)
    own_ids = fields.pop(own) if own and source.given["id_column"] is None else []
    places = _places(source, shapes, fields, _layer_crs(layers[layer]))
    if places.ids is None and own_ids and own_ids != list(range(1, len(rows) + 1)):
        return replace(places, ids=[*map(str, own_ids)])
    return places


def _layer_crs(facts: Mapping[str, str]) -> str | None:
    """A system that the older WKT cannot express stands in a column of its own."""
    if facts["organization"].upper() == "EPSG":
        return f"EPSG:{facts['organization_coordsys_id']}"
    return next((facts[n] for n in ("definition", "definition_12_063") if "[" in facts[n]), None)


def _wkb(blob: object) -> bytes | None:
    """The shape behind the header and the bounding box that a GeoPackage puts before it."""
    if not isinstance(blob, bytes) or not blob[8:]:
        return None
    return blob[8 + _ENVELOPE_BYTES[blob[3] >> 1 & 7] :]


def _places(
    source: Source, shapes: Sequence[Any], fields: Mapping[str, list[Any]], crs: str | None
) -> RawSites:
    """From shapes in WKB, by way of GeoJSON, so that one rule finds a polygon's centre."""
    from pyogrio.raw import write

    if not len(shapes):
        raise source.error("it holds no features. Check that it is the right file.")
    source.limit(len(shapes), limits.MAX_SITES, "sites")
    copy, wkb = io.BytesIO(), np.array(shapes, object)
    with warnings.catch_warnings(action="ignore"):  # That the copy has no coordinate system.
        write(copy, wkb, [], [], driver="GeoJSON", geometry_type="Unknown", layer="sites")
    features = json.loads(copy.getvalue())["features"]
    for row, feature in enumerate(features):
        feature["properties"] = {name: values[row] for name, values in fields.items()}
    undefined = not crs or any(name in crs for name in _UNDEFINED)
    return feature_places(source, features, None if undefined else crs, names=list(fields))

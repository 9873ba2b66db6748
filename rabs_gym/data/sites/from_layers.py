"""Site lists in shapefiles, GeoPackages and KML, read by GDAL through pyogrio."""

import io
import json
import warnings
from pathlib import Path
from typing import Any

from rabs_gym.data import limits
from rabs_gym.data.formats.input_file import Source
from rabs_gym.data.sites.from_geojson import feature_places
from rabs_gym.data.sites.ids import Places
from rabs_gym.support.errors import require

# The ending by which GDAL knows each format, and what to do about a file that it cannot read.
LAYER_FORMATS = {
    "shapefile": (".shp", "Keep its .shx, .dbf and .prj files beside it, or export it again"),
    "GeoPackage": (".gpkg", "Export it again"),
    "KML": (".kml", "Export it again, as UTF-8"),
}
# What GeoPackage calls the system of a layer that has none.
_UNDEFINED = ("Undefined geographic SRS", "Undefined Cartesian SRS", "Undefined SRS")


def layer_places(source: Source) -> Places:
    pyogrio = require("pyogrio", "data", f"Reading {source}")
    # The last is how pyogrio fails on a .prj that is not UTF-8.
    errors = pyogrio.errors
    failures = (errors.DataSourceError, errors.DataLayerError, UnicodeError, UnboundLocalError)
    ending, fix = LAYER_FORMATS[source.format]
    # GDAL's warnings are about styles, file endings and the copy made here.
    with (
        source.on_disk(limits.MAX_MAP_BYTES, ending) as path,
        warnings.catch_warnings(action="ignore"),
    ):
        if "!" in str(path.absolute()):
            raise source.error("GDAL takes a '!' in a path for an archive. Rename or move it.")
        try:
            layers = [_layer(source, pyogrio, path, name) for name in _names(source, pyogrio, path)]
        except failures as error:
            raise source.error(
                f"this is not a readable {source.format} ({str(error).rstrip('.')}). {fix}."
            ) from error
    features = [feature for features, _ in layers for feature in features]
    if not features:
        raise source.error("it holds no features. Check that it is the right file.")
    crs = layers[0][1]
    return feature_places(
        source, features, None if any(n in (crs or n) for n in _UNDEFINED) else crs
    )


def _names(source: Source, pyogrio: Any, path: Path) -> list[str]:
    layers = pyogrio.list_layers(path.absolute()).tolist()
    names = [name for name, _ in layers]
    # The layers of KML are the folders of one map.
    if source.format == "KML" and source.given["sheet"] is None:
        return names
    return [source.choose("layers", names, [name for name, geometry in layers if geometry])]


def _layer(source: Source, pyogrio: Any, path: Path, name: str) -> tuple[list[Any], str | None]:
    """A layer's features as GeoJSON has them, so that one rule finds a polygon's centre."""
    facts, _, shapes, columns = pyogrio.raw.read(
        path.absolute(),
        layer=name,
        encoding=source.given["encoding"],
        force_2d=True,
        max_features=limits.MAX_SITES + 1,
        datetime_as_string=True,
    )
    if shapes is None or not len(shapes):
        return [], facts["crs"]
    source.limit(len(shapes), limits.MAX_SITES, "sites")
    copy = io.BytesIO()
    pyogrio.raw.write(
        copy, shapes, [], [], driver="GeoJSON", geometry_type="Unknown", layer="sites"
    )
    features = json.loads(copy.getvalue())["features"]
    fields = {
        field: [None if value != value else value for value in column.tolist()]
        for field, column in zip(facts["fields"], columns, strict=True)
    }
    # KML has a fixed set of fields, of which a file fills few.
    filled = {
        field: values for field, values in fields.items() if {*map(str, values)} - {"None", ""}
    }
    for row, feature in enumerate(features):
        feature["properties"] = {field: values[row] for field, values in filled.items()}
    return features, facts["crs"]

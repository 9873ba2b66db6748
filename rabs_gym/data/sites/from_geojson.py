"""Site lists in GeoJSON: one site for each point or polygon feature."""

import json
import math
from typing import Any

import numpy as np

from rabs_gym.data import limits
from rabs_gym.data.formats.columns import Header, trim
from rabs_gym.data.formats.input_file import Source, quoted
from rabs_gym.data.sites.ids import Places, choose_ids

# How id_column asks for a feature's own id, which is not one of its properties.
_FEATURE_ID = "feature.id"
_NOWHERE = (math.nan, math.nan)


def geojson_places(source: Source, id_column: str | None) -> Places:
    source.limit_size(limits.MAX_GEOJSON_BYTES)
    document = _document(source)
    features = _features(source, document)
    properties = [_mapping(feature.get("properties")) for feature in features]
    names = list(dict.fromkeys(name for each in properties for name in each))
    own_ids = [_text(feature.get("id")) for feature in features]

    def column(at: int) -> list[str]:
        return own_ids if at == len(names) else [_text(each.get(names[at])) for each in properties]

    # Properties come first: exporters often number the features afresh, from 0.
    header = Header(source, [*map(trim, names), *([_FEATURE_ID] if any(own_ids) else [])])
    geometries = [feature.get("geometry") for feature in features]
    declared = _mapping(_mapping(document.get("crs")).get("properties")).get("name")
    return Places(
        ids=choose_ids(header, column, id_column) or (own_ids if any(own_ids) else None),
        xy=np.array([_position(geometry) for geometry in geometries]),
        crs=str(declared or "degrees"),
        where=lambda row: f"feature {row + 1}",
        written=lambda row: _written(geometries[row]),
    )


def _document(source: Source) -> dict[str, Any]:
    with source.text() as file:
        text = file.read()
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise source.error(f"this is not valid JSON ({error}). Export it again.") from error
    return {"features": document} if isinstance(document, list) else _mapping(document)


def _features(source: Source, document: dict[str, Any]) -> list[dict[str, Any]]:
    features = [document] if document.get("type") == "Feature" else document.get("features")
    if not isinstance(features, list) or not any("geometry" in _mapping(f) for f in features):
        raise source.error(
            "it holds no features with a geometry. A GeoJSON site list is a FeatureCollection of "
            "points or polygons."
        )
    source.limit(len(features), limits.MAX_SITES, "sites")
    return [_mapping(feature) for feature in features]


def _mapping(value: object) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}


def _text(value: object) -> str:
    # Exporters write a column of whole numbers as 7.0, and traces call that site 7.
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return "" if value is None else trim(str(value))


def _written(geometry: object) -> str:
    shape = _mapping(geometry)
    if not shape:
        return "no geometry"
    return f"{shape.get('type')} {quoted(shape.get('coordinates'))}"


def _position(geometry: Any) -> tuple[float, float]:
    try:
        kind, coordinates = geometry["type"].lower(), geometry["coordinates"]
        if kind == "multipoint" and len(coordinates) == 1:
            kind, coordinates = "point", coordinates[0]
        if kind == "point" and isinstance(coordinates, list):
            return float(coordinates[0]), float(coordinates[1])
        if kind in ("polygon", "multipolygon"):
            with np.errstate(all="ignore"):
                return _centroid([coordinates] if kind == "polygon" else coordinates)
    except (TypeError, ValueError, LookupError, AttributeError, OverflowError):
        pass  # The caller names the feature, along with all others that have no position.
    return _NOWHERE


def _centroid(polygons: Any) -> tuple[float, float]:
    """The centre of area. Each polygon's first ring adds to it and the others are holes."""
    # Products of raw coordinates would lose a small cell's area to rounding.
    origin = np.array(polygons[0][0][0][:2], dtype=np.float64)
    area, moment = 0.0, np.zeros(2)
    for rings in polygons:
        for index, ring in enumerate(rings):
            corners = np.array([*ring, ring[0]], dtype=np.float64)[:, :2] - origin
            here, there = corners[:-1], corners[1:]
            cross = here[:, 0] * there[:, 1] - there[:, 0] * here[:, 1]
            sign = np.sign(cross.sum()) * (-1 if index else 1)
            area += sign * cross.sum()
            moment += sign * cross @ (here + there)
    if not area > 0:
        return _NOWHERE
    x, y = origin + moment / (3 * area)
    return x, y

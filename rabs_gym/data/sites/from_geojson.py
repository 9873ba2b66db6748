"""Site lists in GeoJSON, and in the JSON of the Overpass API: a site for each point or polygon."""

import json
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from rabs_gym.data import limits
from rabs_gym.data.formats.cells import trim
from rabs_gym.data.formats.decoding import utf8_chunks
from rabs_gym.data.formats.input_file import Source
from rabs_gym.data.formats.table import Header
from rabs_gym.data.sites.columns import RawSites, choose_ids, stated_crs
from rabs_gym.support.wording import quoted

# How id_column asks for a feature's own id, which is not one of its properties.
_FEATURE_ID = "feature.id"
_CONVERT = "Convert it to a GeoJSON FeatureCollection."
Json = dict[str, Any]  # an object, as the file has it
_NOWHERE = (math.nan, math.nan)


def json_places(source: Source) -> RawSites:
    source.refuse(["sheet"], "this file has no layers")
    document = _document(source)
    if isinstance(document.get("elements"), list):
        return feature_places(source, _osm_features(source, document), "degrees")
    declared = _mapping(_mapping(document.get("crs")).get("properties")).get("name")
    return feature_places(source, _features(source, document), str(declared or "degrees"))


def feature_places(
    source: Source, features: list[Json], crs: str | None, names: Sequence[str] | None = None
) -> RawSites:
    """The sites of GeoJSON features.

    `names` are the fields that a format declares, in order. Empty ones are left out.
    """
    source.limit(len(features), limits.MAX_SITES, "sites")
    properties = [_mapping(feature.get("properties")) for feature in features]
    fields = list(dict.fromkeys(name for each in properties for name in each))
    if names is not None:
        filled = {name for each in properties for name, value in each.items() if _text(value)}
        fields = [name for name in dict.fromkeys((*names, *fields)) if name in filled]
    own_ids = [_text(feature.get("id")) for feature in features]

    def column(at: int) -> list[str]:
        return [_text(each.get(fields[at])) for each in properties] if at < len(fields) else own_ids

    # Properties come first: exporters often number the features afresh, from 0.
    header = Header(source, [*map(trim, fields), *([_FEATURE_ID] if any(own_ids) else [])])
    geometries = [feature.get("geometry") for feature in features]
    fallback = own_ids if any(own_ids) and not source.given["id_column"] else None
    return RawSites(
        ids=choose_ids(header, column) or fallback,
        xy=np.array([_position(geometry) for geometry in geometries]),
        crs=crs and stated_crs(source, crs),
        where=lambda row: f"feature {row + 1}",
        written=lambda row: _written(geometries[row]),
    )


def _document(source: Source) -> Json:
    text = b"".join(utf8_chunks(source, limits.MAX_MAP_BYTES, limits.MAX_MAP_BYTES))
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        if getattr(error, "msg", "") == "Extra data":
            raise source.error(f"this is JSON Lines, and is not read. {_CONVERT}") from error
        raise source.error(f"this is not valid JSON ({error}). Export it again.") from error
    return {"features": document} if isinstance(document, list) else _mapping(document)


def _features(source: Source, document: Json) -> list[Json]:
    if document.get("type") == "Topology" or "geometryType" in document:
        name = "Esri JSON" if "geometryType" in document else "TopoJSON"
        raise source.error(f"this is {name}, and is not read. {_CONVERT}")
    features = [document] if document.get("type") == "Feature" else document.get("features")
    if not isinstance(features, list) or not any("geometry" in _mapping(f) for f in features):
        raise source.error(
            "it holds no features with a geometry. A GeoJSON site list is a FeatureCollection of "
            "points or polygons."
        )
    return [_mapping(feature) for feature in features]


def _osm_features(source: Source, document: Json) -> list[Json]:
    if remark := document.get("remark"):
        source.notice(f"the list may be incomplete, since Overpass remarked {quoted(remark)}.")
    elements = [_mapping(each) for each in document["elements"]]
    nodes = {str(each.get("id")): each for each in elements if each.get("type") == "node"}
    ways = [each for each in elements if isinstance(each.get("nodes"), list)]
    corners = {str(node) for way in ways for node in way["nodes"]}
    features = []
    for element in elements:
        kind, own_id = element.get("type"), str(element.get("id"))
        if kind == "count" or (kind == "node" and own_id in corners and "tags" not in element):
            continue
        name = own_id if kind == "node" else f"{kind}/{own_id}"  # Each kind is numbered on its own.
        # Its own id comes first, so a tag is one only if it is asked for.
        tags = element.get("tags") if source.given["id_column"] else None
        features.append({"id": name, "properties": tags, "geometry": _osm_geometry(element, nodes)})
    if not any(feature["geometry"] for feature in features):
        raise source.error("Overpass gave no positions. Check the query, and end it: out center;")
    return features


def _osm_geometry(element: Json, nodes: Json) -> Json | None:
    point = _mapping(element.get("center")) or element
    if "lon" in point:
        return {"type": "Point", "coordinates": [point["lon"], point.get("lat")]}
    outline = element.get("geometry") or element.get("nodes")
    if not isinstance(outline, list):
        return None
    points = [_mapping(each) or nodes.get(str(each), {}) for each in outline]
    if not points or not all(points):
        return None
    ring = [[each.get("lon"), each.get("lat")] for each in points]
    if ring[0] == ring[-1]:
        return {"type": "Polygon", "coordinates": [ring]}
    return {"type": "LineString", "coordinates": ring}


def _mapping(value: object) -> Json:
    return value if isinstance(value, dict) else {}


def _text(value: object) -> str:
    # Exporters write a column of whole numbers as 7.0, and traces call that site 7.
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return "" if value is None or value != value else trim(str(value))


def _written(geometry: object) -> str:
    shape = _mapping(geometry)
    return f"{shape.get('type')} {quoted(shape.get('coordinates'))}" if shape else "no geometry"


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

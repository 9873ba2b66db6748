"""Site lists in KML. No link is followed and no entity is expanded, so no other file is opened."""

import codecs
import contextlib
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import PurePosixPath
from typing import Any
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from rabs_gym.data import limits
from rabs_gym.data.formats.decoding import utf8_chunks
from rabs_gym.data.formats.input_file import Source
from rabs_gym.data.sites.columns import RawSites
from rabs_gym.data.sites.from_geojson import Json, feature_places
from rabs_gym.support.wording import counted

_FOLDERS = ("Document", "Folder")
_SHAPES = ("Point", "Polygon", "MultiGeometry", "LineString", "LinearRing", "Model", "Track")
# The attributes that every placemark may have, under the names that GDAL and QGIS show.
_STANDARD = {"id": "id", "name": "Name", "description": "description", "snippet": "snippet"}
_NUMBER_TYPES = ("int", "uint", "short", "ushort", "float", "double")
# The ids that GDAL, GeoServer, ArcGIS and FME give the placemarks that they export.
_COUNTER = re.compile(r"(.*[^\d.].*\.|ID_|kml_)\d+")
_ENCODING = re.compile(rb"\s*<\?xml[^>]*encoding\s*=\s*[\"'](?!utf)([\w-]+)", re.IGNORECASE)


def kml_places(source: Source) -> RawSites:
    root = _tree(source)
    types = {str(each.get("name")): each.get("type") for each in root.iter("SimpleField")}
    # KML 2.0 lets a schema give placemarks a tag of its own.
    tags = {"Placemark", *(each.get("name") for each in root.iter("Schema") if each.get("parent"))}
    folders = _folders(source, root)
    if source.given["sheet"] is not None:
        filled = [name for name in folders if any(each.tag in tags for each in folders[name])]
        name = source.choose("folders", filled, filled)
        folders = {name: folders[name]}
    items = [item for folder in folders.values() for item in folder]
    marks = [item for item in items if item.tag in tags]
    links = counted(count := sum(item.tag == "NetworkLink" for item in items), "network link")
    fix = "Links are never followed: read the file that one points to, or save its places here."
    if not marks:
        rest = f", but only {links}. {fix}" if count else ". Check that it is the right file."
        raise source.error(f"it holds no placemarks{rest}")
    if count:
        source.notice(f"left out the sites behind {links}. {fix}")
    source.limit(len(marks), limits.MAX_SITES, "sites")
    undeclared = source.given["id_column"] is not None
    try:
        features: list[Json] = [
            {"properties": _attributes(mark, types, undeclared), "geometry": _geometry(mark)}
            for mark in marks
        ]
    except RecursionError as error:
        raise source.error("its shapes are nested too deeply. Export it again.") from error
    names = [*_STANDARD.values(), *(_declared_name(name) for name in types)]
    counters = [mark.get("id", "") for mark in marks]
    aliases = counters if not undeclared and all(map(_COUNTER.fullmatch, counters)) else None
    for feature, counter in zip(features, aliases or (), strict=False):
        if feature["properties"]["id"] == counter:
            del feature["properties"]["id"]
    places = feature_places(source, features, "EPSG:4326", names=names)
    return replace(places, ids=places.ids or aliases, aliases=aliases)


def _tree(source: Source) -> Element:
    """The file's elements, without their namespaces, which writers often get wrong."""

    def refuse_entities(*_: object) -> None:
        raise source.error(
            "it uses XML entities, which can stand for other files, and is not read. Export it "
            "again without a DOCTYPE."
        )

    builder, parser = TreeBuilder(), expat.ParserCreate("utf-8")
    parser.buffer_text = True
    parser.StartElementHandler = lambda tag, given: builder.start(tag.rpartition(":")[2], given)
    parser.EndElementHandler = lambda tag: builder.end(tag.rpartition(":")[2])
    parser.CharacterDataHandler = builder.data
    parser.EntityDeclHandler = parser.SkippedEntityHandler = refuse_entities
    parser.AttlistDeclHandler = refuse_entities
    if source.given["encoding"] is None and (stated := _ENCODING.match(source.head())):
        with contextlib.suppress(LookupError):
            encoding = codecs.lookup(stated[1].decode()).name
            source = replace(source, given={**source.given, "encoding": encoding})
    try:
        for at, chunk in enumerate(utf8_chunks(source, *[limits.MAX_MAP_BYTES] * 2)):
            parser.Parse(chunk if at else chunk.lstrip())
        parser.Parse(b"", True)
    except expat.ExpatError as error:
        raise source.error(f"this is not a readable KML ({error}). Export it again.") from error
    return builder.close()


def _folders(source: Source, root: Element) -> dict[str, Element]:
    """Every folder by a name of its own, each before those within it, as GDAL lists them."""
    top = Element("kml")
    top.extend(root if root.tag.lower() == "kml" else [root])
    folders: dict[str, Element] = {}
    seen: Counter[str] = Counter()
    waiting = [(top, "")]
    while waiting:
        folder, default = waiting.pop()
        name = (folder.findtext("name") or "").strip() or default
        seen[name] += 1
        while (unique := f"{name} (#{seen[name]})" if seen[name] > 1 else name) in folders:
            seen[name] += 1
        folders[unique] = folder
        stem = PurePosixPath(source.member or source.path.name).stem if folder is top else ""
        inner = [each for each in folder if each.tag in _FOLDERS]
        waiting += reversed([(each, stem or f"Layer{at}") for at, each in enumerate(inner)])
    return folders


def _declared_name(name: str) -> str:
    """A schema's field that is called like a standard one gets a 2, as in GDAL."""
    return f"{name}2" if name.lower() in _STANDARD else name


def _attributes(mark: Element, types: Mapping[str, str | None], undeclared: bool) -> Json:
    """A placemark's values. Those that no schema declares are no ids unless they are asked for."""
    values: Json = {"id": mark.get("id")}
    for tag, name, text in _stated(mark):
        if tag == "Data" or tag in _STANDARD:
            values[_STANDARD.get(name.lower(), name)] = text
        elif name in types or (undeclared and tag == "SimpleData"):
            is_number = types.get(name) in _NUMBER_TYPES
            values[_declared_name(name)] = _number(text) if is_number else text
    return values


def _stated(mark: Element) -> Iterator[tuple[str, str, str]]:
    for each in mark:
        if each.tag != "ExtendedData":
            yield each.tag, each.tag, "".join(each.itertext())
    for each in mark.iterfind("ExtendedData//*[@name]"):
        yield each.tag, each.attrib["name"], each.findtext("value") or each.text or ""


def _number(text: str) -> int | float | str:
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            return kind(text)
    return text


def _geometry(parent: Element) -> Json | None:
    """A placemark's shape, as GeoJSON has it."""
    return next((_shape(each) for each in parent if each.tag in _SHAPES), None)


def _shape(shape: Element) -> Json:
    if shape.tag == "MultiGeometry":
        parts = [_shape(each) for each in shape if each.tag in _SHAPES]
        kinds = {part["type"] for part in parts}
        if len(parts) == 1:
            return parts[0]
        kind = f"Multi{kinds.pop()}" if len(kinds) == 1 else "GeometryCollection"
        return {"type": kind, "coordinates": [part["coordinates"] for part in parts]}
    if shape.tag == "Polygon":
        rings = [*shape.iterfind("outerBoundaryIs/*"), *shape.iterfind("innerBoundaryIs/*")]
        return {"type": "Polygon", "coordinates": [_points(ring) for ring in rings]}
    if shape.tag == "Model":
        place = [shape.findtext(f"Location/{axis}") for axis in ("longitude", "latitude")]
        return {"type": "Point", "coordinates": place}
    points = _points(shape)
    single = points and shape.tag == "Point"
    return {"type": shape.tag, "coordinates": points[0] if single else points}


def _points(shape: Element) -> list[list[Any]]:
    text = ",".join(map(str.strip, (shape.findtext("coordinates") or "").split(",")))
    points = [point.strip(",").split(",") for point in text.split()]
    # More than three numbers are most likely two with decimal commas, and no position as they are.
    return [[*map(_number, each[:2])] if len(each) < 4 else [",".join(each)] for each in points]

"""Telling a file's format from its first bytes."""

import re

_HDF5 = b"\x89HDF\r\n\x1a\n"
# HDF5 may begin with a block that its writer fills as it likes, of one of these sizes.
_USER_BLOCK_BYTES = [512 << doublings for doublings in range(8)]
SIGNATURE_BYTES = _USER_BLOCK_BYTES[-1] + len(_HDF5)
_READ = {
    b"PAR1": "Parquet",
    b"\x93NUMPY": "npy",
    _HDF5: "HDF5",
    b"\x00\x00\x27\x0a": "shapefile",
    b"SQLite format 3\x00": "GeoPackage",
}
_UNPACK = "Unpack it first"
_AS_TABLE = "Save it as CSV or Parquet"
_AS_MAP = "Convert it to GeoJSON or GeoPackage"
NETCDF = ("a NetCDF file", _AS_TABLE)
# Patterns for the first bytes, each with the format's name and what to do about it.
_NOT_READ = {
    rb"\xd0\xcf\x11\xe0": ("an old .xls or a password-protected workbook", "Save it as xlsx"),
    rb"\x80[\x02-\x05]": ("a pickle, which could run code", _AS_TABLE),
    rb"\x28\xb5\x2f\xfd": ("zstd-compressed", _UNPACK),
    rb"7z\xbc\xaf": ("a 7z archive", _UNPACK),
    rb"Rar!\x1a": ("a RAR archive", _UNPACK),
    rb".{257}ustar(\x00|  \x00)": ("a tar archive", _UNPACK),
    rb"\x1f\x8b|\xfd7zXZ|BZh\d1AY&SY": ("packed twice", _UNPACK),
    rb"%PDF-": ("a PDF", "Look for the same data as CSV"),
    rb"ARROW1\x00|FEA1": ("an Arrow or Feather file", _AS_TABLE),
    rb"CDF[\x01\x02\x05]": NETCDF,
    rb"MATLAB \d\.\d MAT": ("a MATLAB file", _AS_TABLE),
    rb"RD[XA]\d\n|X\n\x00\x00\x00": ("an R data file", _AS_TABLE),
    rb".{6}OSMHeader": ("an OpenStreetMap PBF file", _AS_MAP),
    rb"fgb\x03": ("a FlatGeobuf file", _AS_MAP),
    rb"II\*\x00|MM\x00\*|\x89PNG|\xff\xd8\xff": ("an image", "Give a table or a map of points"),
}
_XML_NOT_READ = {
    b"osm": ("OpenStreetMap XML", "Ask Overpass for [out:json], or convert it to GeoJSON"),
    b"gpx": ("a GPX file", _AS_MAP),
    b"featurecollection": ("a GML file", _AS_MAP),
    b"html": ("a web page", "Download the file that it links to"),
}
_XML_ROOT = re.compile(
    rb"(?:<\?.*?\?>|<!--.*?-->|<!doctype[^>[]*(?:\[.*?\]\s*)?>|\s)*+<(?:\w+:)?(\w+)", re.DOTALL
)


def format_of(head: bytes, suffix: str) -> tuple[str, str | None]:
    """A format's name and, if it is not read, what to do instead."""
    for magic, name in _READ.items():
        if head.startswith(magic):
            plain_database = name == "GeoPackage" and head[68:70] != b"GP"
            return ("an SQLite database", _AS_TABLE) if plain_database else (name, None)
    for pattern, refusal in _NOT_READ.items():
        if re.match(pattern, head, re.DOTALL):
            return refusal
    if any(head.startswith(_HDF5, size) for size in _USER_BLOCK_BYTES):
        return "HDF5", None
    if suffix in (".dbf", ".shx", ".prj"):
        return "one part of a shapefile", "Give the .shp file"
    # Dropping these bytes makes the tests hold in every Unicode encoding, marked or not.
    text = head[:4096].translate(None, b"\x00\xef\xbb\xbf\xfe\xff").strip().lower()
    root = _XML_ROOT.match(text)
    if root and root[1] == b"kml":
        return "KML", None
    # Some writers leave out the <kml> element, and some put a long comment above it.
    like_kml = b"placemark" in text or b"/kml" in text or suffix == ".kml"
    if like_kml and text.startswith(b"<") and (not root or root[1] not in _XML_NOT_READ):
        return "KML", None
    if root and (root[1] in _XML_NOT_READ or text.startswith(b"<?xml")):
        return _XML_NOT_READ.get(root[1], ("XML", "Convert it to CSV, GeoJSON or KML"))
    if re.match(rb'\{\s*"|\[\s*\{', text) or suffix in (".geojson", ".json"):
        return "JSON", None
    return "text", None

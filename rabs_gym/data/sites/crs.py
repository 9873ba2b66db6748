"""Decides which coordinate system a file's positions are in."""

import re

import numpy as np

from rabs_gym.data.formats.input_file import Source
from rabs_gym.problem.coordinates import is_metres, transformer
from rabs_gym.support.checks import Floats
from rabs_gym.support.wording import quoted

# Positions farther than this from their origin are on a map's grid, which has a unit of its own.
_LOCAL_PLAN_M = 20_000
# What can name a file in a PROJ string, WKT or PROJJSON, and the names that are PROJ's own.
_NAMES_FILE = re.compile(r"(init|grids|file|model)\s*=|PROJ4_GRIDS|PARAMETERFILE|\{", re.IGNORECASE)
_OWN_GRIDS = r"(@?(null|\w[\w-]*\.(gsb|gtx|tif)),?)++"
_PROJ_OWN = re.compile(
    rf'(init=(epsg|esri|ignf):\w+|grids={_OWN_GRIDS})(?=\s|"[])]|$)|PROJ4_GRIDS","{_OWN_GRIDS}"]',
    re.IGNORECASE,
)


def guess_crs(source: Source, xy: Floats) -> str:
    """Tell degrees from metres under headers like X and Y, or refuse to."""
    # Distinct positions, since a stand-in such as -9999 may fill most rows.
    xy = np.unique(xy[np.isfinite(xy).all(axis=1)], axis=0)
    small = xy[(np.abs(xy) <= 180).all(axis=1)]
    # Majorities and medians, so that a few bad rows cannot turn degrees into metres.
    if not len(small) or 2 * len(small) < len(xy):
        if len(xy) and np.abs(np.median(xy, axis=0)).max() > _LOCAL_PLAN_M:
            source.notice(
                f"took coordinates like ({xy[-1, 0]:.10g}, {xy[-1, 1]:.10g}) for metres. If they "
                "are in feet or in Web Mercator, distances are wrong: give the EPSG code with "
                f"{source.option('crs')}. If not, set it to 'metres'."
            )
        return "metres"
    whole = (small % 1 == 0).all()
    if whole and len(small) < len(xy):
        return "metres"
    centre = np.median(small, axis=0)
    spread = np.median(np.abs(small - centre).max(axis=1))
    if not whole and spread < 1 and abs(centre[1]) <= 90 and np.abs(centre).max() > 3:
        source.notice(
            f"read x as longitude and y as latitude, since the positions look like "
            f"degrees. Set {source.option('crs', 'degrees')} or 'metres' to say which."
        )
        return "degrees"
    raise source.error(
        f"coordinates like ({small[-1, 0]:g}, {small[-1, 1]:g}) could be degrees or metres. Set "
        f"{source.option('crs', 'metres')}, or 'degrees' if x is the longitude and y the latitude."
    )


def stated_crs(source: Source, crs: str) -> str:
    """The system that a map states, unless looking it up would open a file of the map's choice."""
    if _NAMES_FILE.search(_PROJ_OWN.sub(" ", crs)) and not source.given["crs"]:
        raise source.error(
            f"its coordinate system, {quoted(crs)}, can refer to other files, which are not "
            f"opened. Give its EPSG code with {source.option('crs')}."
        )
    return crs


def checked_crs(source: Source, crs: str) -> str:
    if is_metres(crs) or crs.lower() == "degrees":
        return crs.lower()
    from pyproj.exceptions import ProjError

    try:
        transformer(crs, crs)
    except ProjError as error:
        raise source.error(
            f"{quoted(crs)} is not a known coordinate system. Set {source.option('crs')} to "
            "degrees, metres or a code like EPSG:27700."
        ) from error
    return crs

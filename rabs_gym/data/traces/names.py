"""The usual names of a trace's columns, and what the words in any other name say."""

import re
import unicodedata

from rabs_gym.data.formats.cells import key
from rabs_gym.data.sites.columns import ID_NAMES, LABEL_NAMES

_DATE = ("date", "dateid", "datekey", "day", "datum", "data", "fecha")
_CLOCK = ("time", "hour", "hourofday", "timeofday", "zeit", "uhrzeit", "ora", "hora", "heure")
_HOUR = ("hr", "hod", "stunde", "uur", "godzina", "timme", "saat", "час", "小时")
_SPAN = ("timerange", "timeslot", "timeinterval", "interval", "slot", "period", "hours")
TIME_OF_DAY = (*_CLOCK, *_HOUR, *_SPAN)
TIME = (
    *("timestamp", "datetime", "timeinterval", "starttime", "timeutc", "unixtime", "ts"),
    *(*_DATE, *_CLOCK, "epoch", "step", "t", "index", "idx"),
)
SITE = (*ID_NAMES, *LABEL_NAMES)
VALUE = ("traffic", "value", "volume", "load", "demand", "internet", "bytes", "mb", "gb")
# An export's times and labels stand among its first columns, or last.
LEADING_COLUMNS = 30
# A table wider than this is not searched for positions or measurements.
MANY_COLUMNS = 200
_WEIGHT_WORDS = {*VALUE, "weight", "count", "total", "kb"}
_TRIP_WORDS = {"fare", "price", "tip", "distance", "duration", "miles", "passenger", "passengers"}
_ID_WORDS = {"id", "name", "code", "label"}
_PLACE_ROLES = {"base", "serving", "pickup", "dropoff", "pu", "do", "origin", "destination"}
_PLACE = re.compile(
    r"site|cell?|sector|station|zone|area|location|tower|mast|antenna|bs|bts|[eg]?node?b?|[eg]nb"
    r"|lncel|eci|e?cgi|square|grid|zelle|sektor|standort|cellule|secteur|celda|cella|zona|estacion"
    r"|小区|基站"
)
_TRAFFIC = re.compile(
    "|".join(VALUE) + r"|payload|vol|kb|erlangs?|\w*(verkehr|volumen)|traff?ico?|trafego"
    r"|трафик|\w*(流量|通信量)\w*"
)
_MEASURE = re.compile(
    r"(down|up)(link|load)?|[du]l|[rt]x|users?|ues?|mean|avg|average|max|min|var|variance|std|sum"
    r"|rate|ratio|count|counter|kpi|pct|percent|usage|util\w*|throughput|thp|thr|tput|[kmg]?bps"
    r"|p?rbs?|mcs|rnti|rrc|e?rab|cqi|si?nr|rs(rp|rq|si)|dbm|noise|latency|delay|jitter|loss|drops?"
    r"|sms|calls?|voice|packets|sessions|connections|attempts|success|handovers?|availability"
    r"|energy|in|out|sent|received|clients|devices|subscribers|\w*nutzer|\w*teilnehmer|auslastung"
    r"|durchsatz|empfangen|gesendet|usuarios|bajada|subida|utenti|utilisateurs|debit|descendant"
    r"|montant"
    r"|\w*(用户|上行|下行|率)\w*"
)
_END = re.compile(
    r"(period|interval|hour|time)?end(e|ed|ing|time|date|zeit)?|stop(time)?|until|to|he|bis|fine?"
    r"|\w*(结束|終了)\w*"
)


def words(name: str) -> list[str]:
    """A name's words, without case, accents or digits. `PUZoneID` has "pu", "zone" and "id"."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", plain)
    return re.findall(r"[^\W\d_]+", spaced.casefold())


def is_place(name: str) -> bool:
    """Whether a name is like `zone`, `PULocationID` or `eNodeB Name`, and not like `Zone 4`."""
    named = [word for word in words(name) if word not in _ID_WORDS | _PLACE_ROLES]
    is_id = len(named) < len(words(name)) or named == [key(name)]
    return is_id and any(map(_PLACE.fullmatch, [*named, "".join(named)]))


def is_id(name: str) -> bool:
    """Whether a name is that of a place or of some other id, like `trip_id`."""
    return is_place(name) or not _ID_WORDS.isdisjoint(words(name)[-1:])


def is_traffic(name: str) -> bool:
    """Whether any of its words means traffic, as in `DL data volume`."""
    return any(map(_TRAFFIC.fullmatch, words(name))) and not is_id(name)


def is_weight(name: str) -> bool:
    """Whether all its words do. A county is no count, and a traffic_zone no traffic."""
    parts = set(map(key, re.split(r"[\s_-]+", name))) - {""}
    return bool(parts - {"total"}) and parts <= _WEIGHT_WORDS


def is_end(name: str) -> bool:
    """Whether a column of times is named like `End Time` or `hour_ending`."""
    return any(map(_END.fullmatch, words(name))) and not re.search("start|begin|from", key(name))


def describes_trip(name: str) -> bool:
    """Whether a name is like `fare` or `duration`, which a log has and a trace does not."""
    return not _TRIP_WORDS.isdisjoint(words(name))


def quantities(name: str) -> frozenset[str]:
    """The words that name something that is measured, like `down` or `users`, and its unit."""
    named = [w for w in words(name) if _TRAFFIC.fullmatch(w) or _MEASURE.fullmatch(w)]
    return frozenset(named + re.findall(r"%|(?<=[(\[])(?:m?s|dB|k?Wh?|[kMG]?bit/s)(?=[)\]])", name))

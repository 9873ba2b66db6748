"""One table, saved in the ways that people and spreadsheets save it, reads the same."""

import contextlib
import gzip
import re
import warnings
from datetime import datetime

import numpy as np
import openpyxl
import pytest

from rabs_gym.data import limits, read_sites, read_trace
from rabs_gym.support.errors import RabsError, RabsNotice

pytestmark = pytest.mark.filterwarnings("error")
VALUES = [[1234.5, 2.25], [300, 4.75]]
TABLES = {
    "sites": "id,x_m,y_m\nSüd,1234.5,2.25\n007,300,4.75\n",
    "wide": "time,Süd,007\n2024-03-14 05:00,1234.5,2.25\n2024-03-14 06:00,300,4.75\n",
    "long": "time,site,traffic\n2024-03-14 05:00,007,1234.5\n2024-03-14 05:00,Süd,2.25\n"
    "2024-03-14 06:00,007,300\n2024-03-14 06:00,Süd,4.75\n",
    "matrix": "1234.5,2.25\n300,4.75\n",
}


def european(text):
    return text.replace(",", ";").replace(".", ",")


FORMS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16 with tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "unmarked utf-16": lambda text: text.encode("utf-16-be"),
    "decomposed accents": lambda text: text.replace("ü", "u\u0308"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "decimal commas": european,
    "thousands points": lambda text: european(text).replace("1234", "1.234"),
    "thousands spaces": lambda text: european(text).replace("1234", "1\u00a0234"),
    "thousands commas": lambda text: text.replace("1234.5", '"1,234.5"'),
    "empty rows": lambda text: "\n" + text.replace("\n", "\n\n,,\n  \n"),
    "title": lambda text: f"Survey of 2024\n\n{text}",
    "padded title": lambda text: f"Survey, north;;\nBy: the city;;\n;;\n{european(text)}",
    "declared separator": lambda text: "sep=|\n" + text.replace(",", "|"),
    "quotes": lambda text: re.sub(r"[^,\n]+", r'"\g<0>"', text),
    "spaces": lambda text: text.replace(",", " , "),
    "trailing separators": lambda text: text.replace("\n", ",\n"),
}


def read(kind, path, **options):
    if kind == "sites":
        sites = read_sites(path, **options)
        return sites.ids, sites.xy_m.tolist()
    trace = read_trace(path, step_minutes=60, **options)
    return trace.ids, trace.traffic.tolist()


def expected(kind):
    return {"matrix": None, "long": ("007", "Süd")}.get(kind, ("Süd", "007")), VALUES


@pytest.mark.parametrize("kind", TABLES)
@pytest.mark.parametrize("form", FORMS)
def test_a_saved_form_reads_like_the_clean_file(write, kind, form):
    # A matrix has no header or times to confirm that the rows passed over were not data.
    told = kind == "matrix" and form in ("empty rows", "title", "padded title")
    with (
        pytest.warns(RabsNotice, match=r"empty rows|a title") if told else contextlib.nullcontext()
    ):
        assert read(kind, write(FORMS[form](TABLES[kind]))) == expected(kind)


@pytest.mark.parametrize("kind", ["sites", "wide", "long"])
def test_export_details_and_a_totals_row_are_not_data(write, kind):
    path = write(f"Exported,2024-04-01\nRows,2\n{TABLES[kind]}Total,1534.5,7\n")
    with pytest.warns(RabsNotice, match="a 'Total' row"):
        assert read(kind, path) == expected(kind)


@pytest.mark.parametrize(
    ("encoding", "name"),
    [("cp1252", "Città Süd"), ("cp1251", "Улица Ленина"), ("cp932", "駅前の照明灯")],
)
def test_a_code_page_is_guessed_with_a_notice_or_given(write, encoding, name):
    path = write(f"id,x_m,y_m\n{name},1,2\n", encoding=encoding)
    with pytest.warns(RabsNotice, match=f"read as {encoding}.*--sites-encoding"):
        assert read_sites(path).ids == (name,)
    assert read_sites(path, encoding=encoding).ids == (name,)
    with pytest.raises(RabsError, match="cannot be read as utf-8"):
        read_sites(path, encoding="utf-8")


def test_a_mark_that_may_be_thousands_is_never_read_silently(write):
    path = write("1,234\t987\n")
    with pytest.raises(RabsError, match=r"'1,234' could mark decimals.*--traffic-decimal"):
        read("matrix", path)
    assert read("matrix", path, decimal=".", layout="matrix")[1] == [[1234, 987]]
    with pytest.warns(RabsNotice, match="read as decimals"):
        assert read("matrix", write("1.234;987\n"))[1] == [[1.234, 987]]


def test_a_workbook_reads_like_text_and_its_notes_are_passed_over(workbook):
    rows = [["Hourly traffic"], [], ["time", "Süd", "007"]]
    rows += [[datetime(2024, 3, 14, 5 + hour), *values] for hour, values in enumerate(VALUES)]
    assert read("wide", workbook(notes=[["Read me"]], traffic=rows)) == expected("wide")


def test_one_of_several_sheets_must_be_chosen(workbook):
    path = workbook(old=[[1.5, 2]], new=VALUES)
    with pytest.raises(RabsError, match=r"'old', 'new'.*--traffic-sheet"):
        read("matrix", path)
    assert read("matrix", path, sheet="new") == expected("matrix")


def test_a_workbook_keeps_padded_ids_and_stored_decimals(workbook):
    path = workbook(sites=[["id", "x_m", "y_m"], [7, 1.234, "2,5"]])
    book = openpyxl.load_workbook(path)
    book.active["A2"].number_format = "000"
    book.save(path)
    assert read("sites", path) == (("007",), [[1.234, 2.5]])


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        (b"", "empty"),
        ("time,a\n", "no rows below the header"),
        (gzip.compress(b"time,a\n", mtime=0)[:-6], "cannot be read or unpacked"),
        (b"PK\x03\x04 cut short", "not a readable xlsx"),
        (bytes(range(256)), "not a text file"),
        ('{"a": 1}', "a table is needed"),
        ("hour,üöä\n0,1\n".encode() + b"1,\xe9\n", "line 3: the file is UTF-8, but"),
        ('hour,a\n0,1\n1,"2\n2,3\n', "line 3: .*stray quote"),
        ("hour,a\n0,1\n1,2\n2,3\n3,2,5\n4,1\n5,1\n", "line 5: it has 3 columns"),
        ("hour;a\n0;1,5\n1;2.5\n", "line 3: '2.5'.*one decimal mark"),
    ],
    ids=lambda value: value if isinstance(value, str) else "bytes",
)
def test_an_unreadable_file_is_explained(write, contents, message):
    with pytest.raises(RabsError, match=message):
        read_trace(write(contents))


def test_a_missing_file_or_a_folder_is_explained(tmp_path):
    with pytest.raises(RabsError, match="Cannot read"):
        read_sites(tmp_path / "absent.csv")
    with pytest.raises(RabsError, match="folder"):
        read_trace(tmp_path)


@pytest.mark.parametrize(
    ("kind", "limit", "what"),
    [
        ("wide", "MAX_TABLE_BYTES", "bytes"),
        ("long", "MAX_LINES", "lines"),
        ("sites", "MAX_SITES", "sites"),
        ("long", "MAX_SITES", "sites"),
        ("wide", "MAX_HOURS", "hours"),
        ("matrix", "MAX_CELLS", "values"),
    ],
)
def test_input_past_a_limit_is_refused(write, monkeypatch, kind, limit, what):
    monkeypatch.setattr(limits, limit, 1)
    with pytest.raises(RabsError, match=f"{what} are past the limit of 1"):
        read(kind, write(TABLES[kind]))


def test_a_sparse_trace_is_refused_before_its_grid_is_made(write):
    rows = "".join(f"{10 * site},{site},1\n" for site in range(6000))
    with pytest.raises(RabsError, match="59,991 steps x 6,000 sites"):
        read_trace(write(f"hour,site,traffic\n{rows}"))


@pytest.mark.parametrize("kind", TABLES)
def test_random_damage_raises_nothing_but_rabs_errors(write, kind):
    rng = np.random.default_rng(0)
    scraps = [b"", b",", b";", b'"', b"\n", b" ", b"-", b".", b"9", b"e99", b"\x00", b"\xff", b"Z"]
    for _ in range(100):
        data = bytearray(TABLES[kind].encode())
        for at in rng.integers(len(data), size=3):
            data[at : at + rng.integers(4)] = scraps[rng.integers(len(scraps))]
        quiet = warnings.catch_warnings(action="ignore", category=RabsNotice)
        with quiet, contextlib.suppress(RabsError):
            read(kind, write(bytes(data)))

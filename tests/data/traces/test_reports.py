"""Reports of network management systems: their marks for gaps, footers and further tables."""

import pytest

from rabs_gym import RabsError, RabsNotice
from rabs_gym.data import read_trace

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*took the traffic from")
ROWS = [f"2024-01-01 0{hour}:00,{site},{hour + 1}" for hour in range(3) for site in "AB"]
TABLE = "\n".join(["time,site,traffic", *ROWS, ""])


@pytest.mark.parametrize("mark", ["NIL", "nil", "/0", "--"])
def test_a_vendors_mark_for_no_value_is_a_gap(write, either_library, mark):
    with pytest.warns(RabsNotice, match="1 missing value"):
        trace = read_trace(write(TABLE.replace("B,2", f"B,{mark}")))
    assert (trace.traffic.sum(), trace._gaps.filled[1].tolist()) == (10, [False, True])


@pytest.mark.parametrize(
    "footer",
    [
        "Total 6 Records",
        "Total 6 Records,,",
        "\n(6 rows affected)",
        "6 rows selected.",
        "Record count:,6,",
        "Total,,12\nEnd of report",
        "共6条记录",
        "Insgesamt 6 Datensätze",
    ],
)
def test_a_footer_is_left_out(write, footer):
    with pytest.warns(RabsNotice, match="left out line"):
        assert read_trace(write(TABLE + footer)).traffic.sum() == 12


def test_a_site_called_like_a_footer_is_kept(write):
    assert read_trace(write("site,time,traffic\nRecords,2024-01-01 08:00,5")).ids == ("Records",)


@pytest.mark.parametrize(
    "start",
    [
        "By room\ntime,room,clients",
        "\nFloor 2\nwhen,room,clients",
        "time,site,traffic",
        "time,room",
        "time,room,clients,users",
    ],
)
def test_a_second_table_is_refused_at_its_first_line(write, start):
    with pytest.raises(RabsError, match=f"line {8 + start.startswith(chr(10))}: a second table"):
        read_trace(write(f"{TABLE}{start}\n{ROWS[0]}"))


def test_of_id_columns_that_are_named_alike_the_one_that_tells_rows_apart_is_advised(write):
    rows = [row.replace(",", ",1,", 1).replace("A,", "A,1,").replace("B,", "B,1,") for row in ROWS]
    path = write("\n".join(["Begin Time,Cell ID,Cell Name,cellId,Volume (GB)", *rows]))
    with pytest.raises(RabsError, match="site_column='Cell Name'"):
        read_trace(path)
    assert read_trace(path, site_column="Cell Name").traffic.sum(axis=0).tolist() == [6, 6]

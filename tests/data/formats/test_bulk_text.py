import numpy as np
import pytest

from rabs_gym import RabsError, RabsNotice
from rabs_gym.data import read_trace

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.usefixtures("either_library")]
T8 = "2024-03-14 08:00"


@pytest.mark.parametrize("site", ["007", "1.0", "NA", "True", '"a,b"', ' "a"', '"a""b"'])
def test_ids_stay_the_text_that_they_are(write, site):
    trace = read_trace(write(f"time,site,traffic\n{T8},{site},1\n"))
    assert trace.ids == (site.strip().strip('"').replace('""', '"'),)


@pytest.mark.parametrize("width", [2, 120])
def test_every_float_is_the_nearest_one(write, width):
    values = np.random.default_rng(0).lognormal(0, 5, (20, width)).tolist()
    rows = [["hour", *(f"s{site}" for site in range(width))]]
    rows += [[f"{hour:02}", *map(repr, row)] for hour, row in enumerate(values)]
    assert read_trace(write("\n".join(map(",".join, rows)))).traffic.tolist() == values


@pytest.mark.parametrize("cell", ["True", "inf", "0x10", "1 2", "1d5"])
def test_what_is_no_number_is_refused_on_its_own_line(write, cell):
    with pytest.raises(RabsError, match="line 5"):
        read_trace(write(f"hour,a\n0,1\n\n,\n1,{cell}\n"))


@pytest.mark.parametrize("cell", ["", "NA", "n/A", "-", "NaN"])
def test_a_missing_value_is_a_gap(write, cell):
    with pytest.warns(RabsNotice, match="1 missing value"):
        assert read_trace(write(f"hour,a,b\n0,1.5,{cell}\n")).traffic.tolist() == [[1.5, 0]]


def test_a_point_is_for_thousands_where_the_comma_is_for_decimals(write):
    path = write("hour\ta\n0\t1.234\n1\t2,5\n")
    for options in ({}, {"decimal": ","}):
        assert read_trace(path, **options).traffic.tolist() == [[1234], [2.5]]

"""What a scenario remembers of its files: the sites' own coordinates, the clock and the gaps."""

import pickle

import numpy as np
import pytest

from rabs_gym import RabsError, make_scenario
from rabs_gym.data import Trace, read_trace
from rabs_gym.problem.trace import local_times

pytestmark = pytest.mark.filterwarnings("ignore::rabs_gym.RabsNotice")
BRITISH = "id,x,y\nunused,530500,180000\na,530000.25,180000\nb,530010,180000\nc,531000,180900.5\n"
LOAD = "time,c,b,a\n2024-03-14 08:00,1,,2\n2024-03-14 09:00,3,,\n2024-03-14 10:00,,4,5\n"


@pytest.fixture
def london(write):
    sites = {"path": write(BRITISH, "sites.csv"), "crs": "EPSG:27700"}
    return {"sites": sites, "traffic": write(LOAD), "horizon": 3}


def test_own_coordinates_survive_a_join_new_settings_thinning_and_pickling(london):
    thinned = make_scenario(make_scenario(make_scenario(**london), top_k=2), spacing_m=100)
    own = pickle.loads(pickle.dumps(thinned))._coordinates
    assert (own.crs, own.xy.tolist()) == ("EPSG:27700", [[530000.25, 180000], [531000, 180900.5]])


def test_other_sites_do_not_inherit_coordinates(london):
    moved = make_scenario(make_scenario(**london), sites=[[0, 0], [5, 0], [9, 0]])
    assert (moved._coordinates.crs, moved._coordinates.xy[1, 0]) == ("metres", 5)


def test_squares_are_in_the_system_of_the_places_under_them(london):
    own = make_scenario(traffic_sites=london.pop("sites"), grid_m=20, **london)._coordinates
    assert own.crs == "EPSG:27700" and np.abs(own.xy[-1] - [531000, 180900]).max() < 15


def test_gaps_follow_traffic_to_the_site_that_takes_it(london):
    gaps = make_scenario(**london, spacing_m=100).traffic._gaps
    assert gaps.empty.tolist() == [[False, False], [True, False], [False, True]]
    assert gaps.filled.tolist() == [[True, False], [True, False], [False, True]]


def clock(trace, rows):
    return [time.isoformat(timespec="minutes")[8:] for time in local_times(trace, rows)]


def test_a_zone_changes_the_clocks_after_the_end_of_the_trace(write):
    trace = read_trace(write("time,a\n2024-10-27 00:00,1\n"), timezone="Europe/Rome")
    assert clock(trace, [2, 3, 4]) == ["27T02:00+02:00", "27T02:00+01:00", "27T03:00+01:00"]


def test_written_offsets_change_the_clocks_and_then_hold(write):
    trace = read_trace(write("time,a\n2024-03-31T01:00+01:00,1\n2024-03-31T03:00+02:00,1\n"))
    assert clock(trace, range(3)) == ["31T01:00+01:00", "31T03:00+02:00", "31T04:00+02:00"]


def test_a_trace_takes_its_hours_from_its_zone():
    trace = Trace(np.ones((3, 1)), start="2024-03-31T00:00", timezone="Europe/Rome")
    assert trace.hours.tolist() == [0, 1, 3]
    with pytest.raises(RabsError, match="like Europe/Rome, not 'Rome'"):
        Trace([[1]], timezone="Rome")

import pytest

from rabs_gym import RabsNotice
from rabs_gym.data import read_trace

pytestmark = pytest.mark.filterwarnings("error")


def read(write, times, joint=","):
    rows = [f"2024-03-14{joint}{time},{n + 1}" for n, time in enumerate(times)]
    return read_trace(write("\n".join(["date,time,a" if joint == "," else "time,a", *rows])))


@pytest.mark.parametrize("joint", [",", " ", "T"])
@pytest.mark.parametrize(
    "form",
    [
        "{0:02}:00-{1:02}:00",
        "{0}:00 - {0}:59",
        "{0}-{1}",
        "{0:02}00-{1:02}00",
        "{0}am-{1}am",
        "{0:02}h-{1:02}h",
        "{0:02}.00-{1:02}.00",
        "{0:02}:00:00-{1:02}:00:00",
        "{0:02}:00\u2013{1:02}:00",
        "{0}:00 AM to {1}:00 AM",
        "{0:02}:00/2024-03-14T{1:02}:00",
    ],
)
def test_a_range_stands_for_its_start(write, form, joint):
    trace = read(write, [form.format(hour, hour + 1) for hour in (8, 9)], joint)
    assert (trace.start, trace.traffic.tolist()) == ("2024-03-14T08:00:00", [[1], [2]])


def test_half_hour_ranges_are_summed_to_hours(write):
    trace = read(write, ["08:00-08:30", "08:30-09:00", "09:00-09:30", "09:30-10:00"])
    assert trace.traffic.tolist() == [[3], [7]] and trace.hours.tolist() == [8, 9]


@pytest.mark.parametrize("end", ["00:00", "24:00"])
def test_a_range_may_end_at_midnight(write, end):
    assert read(write, ["22:00-23:00", f"23:00-{end}"]).hours.tolist() == [22, 23]


@pytest.mark.parametrize(
    ("times", "hours"),
    [
        (["08:00-05:00", "09:00-05:00"], [8, 9]),
        (["04:00-05:00", "05:00-05:00"], [4, 5]),
        (["03:00-03:30", "03:30-03:30"], [3]),
        (["00:00-04:00", "01:00-04:00", "01:00-05:00", "02:00-05:00"], [0, 1, 1, 2]),
    ],
)
def test_a_true_offset_is_still_one(write, times, hours):
    trace = read(write, times, " ")
    assert trace.start.endswith(times[0][5:]) and trace.hours.tolist() == hours


def test_a_time_that_could_be_either_gets_a_notice(write):
    with pytest.warns(RabsNotice, match="UTC offset or be a range"):
        read(write, ["08:00-09:00"])

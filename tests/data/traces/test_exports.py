"""Operators' exports. Where the reader gives advice, the test follows it to the right value."""

import ast
import json
import re
import warnings
import zipfile

import pandas as pd
import pytest
from click.testing import CliRunner

from rabs_gym import RabsError, RabsNotice, make_scenario
from rabs_gym.cli import main
from rabs_gym.data import Sites, join, read_trace

pytestmark = pytest.mark.filterwarnings("error")
DAY = "2024-03-14"
T7, T8, T9 = (f"{DAY} 0{hour}:00" for hour in (7, 8, 9))
LOG = [f"{DAY} 08:05:10,1", f"{DAY} 08:20:31,1", f"{DAY} 09:10:02,2", f"{DAY} 09:41:45,2"]


def listing(*ids):
    return Sites(ids, [[300 * at, 0] for at in range(len(ids))])


def attempt(path, sites=None, **options):
    """The trace or None, and what the reader said."""
    with warnings.catch_warnings(record=True) as notices:
        warnings.simplefilter("always", RabsNotice)
        try:
            if sites is None:
                trace = read_trace(path, **options)
            else:
                traffic = {"path": path, **options}
                trace = make_scenario(sites=sites, traffic=traffic, horizon=1).traffic
        except RabsError as error:
            return None, str(error)
    return trace, " ".join(str(each.message) for each in notices)


def advised(message):
    """The options that a message spells out with a value."""
    found = re.findall(r"(\w+)=('[^']*'|\d+) \(--", message)
    return {keyword: ast.literal_eval(value) for keyword, value in found}


def by_site(trace):
    return dict(zip(trace.ids, trace.traffic.T.tolist(), strict=True))


@pytest.fixture(params=["csv", "semicolons", "xlsx", "parquet", "zip"])
def save(request, write, tmp_path):
    """Save comma-separated lines in each of the forms that exports come in."""

    def saved(*lines, name="export"):
        path = write("\n".join(lines), f"{name}.csv")
        other = tmp_path / f"{name}.{request.param}"
        if request.param == "semicolons":
            return write("\n".join(lines).replace(",", ";").replace(".", ","), f"{name}.csv")
        if request.param == "zip":
            with zipfile.ZipFile(other, "w") as archive:
                archive.write(path, path.name)
        elif request.param != "csv":
            pytest.importorskip("pyarrow")
            frame = pd.read_csv(path)
            (frame.to_excel if request.param == "xlsx" else frame.to_parquet)(other, index=False)
        return path if request.param == "csv" else other

    return saved


@pytest.mark.parametrize(
    "header", ["time,down,up,users,mcs_var", "Aika,alas,ylös,käyttäjät,hajonta"]
)
def test_the_measurements_of_one_station_are_not_taken_for_sites_in_silence(save, header):
    path = save(header, f"{T8},900,100,7,0.5", f"{T9},800,200,9,0.5", name="north")
    assert "value_column" in attempt(path)[1]
    assert "value_column" in attempt(path, listing("1", "2"))[1]
    assert "value_column" in attempt(path, listing("north"))[1]
    for sites in (None, listing("north")):
        trace, said = attempt(path, sites, value_column=header.split(",")[1])
        assert (by_site(trace), said) == ({"north": [900, 800]}, "")


@pytest.mark.parametrize(
    ("header", "sites"),
    [("time,a_traffic,b_traffic", None), ("time,Zone 1,Zone 2", None), ("time,up,down", "up down")],
)
def test_sites_are_not_taken_for_measurements(write, header, sites):
    path = write(f"{header}\n{T8},900,50\n{T9},800,2")
    trace, said = attempt(path, sites and listing(*sites.split()))
    assert (trace.traffic.tolist(), said) == ([[900, 50], [800, 2]], "")


@pytest.mark.parametrize("sites", [None, listing("north", "south")])
def test_each_file_is_a_site_named_after_it(save, sites):
    north = save("time,traffic", f"{T8},10", f"{T9},20", name="north")
    south = save("time,traffic", f"{T8},1", f"{T9},2", name="south")
    assert by_site(attempt([north, south], sites)[0]) == {"north": [10, 20], "south": [1, 2]}


@pytest.mark.parametrize(
    ("pattern", "sites", "ids"),
    [
        ("{site}_{day}.csv", None, ("7", "12")),
        ("{site}/{day}.csv", None, ("7", "12")),
        ("cell={site}/{day}/kpis.csv", listing("7", "12"), ("7", "12")),
        ("lte_{site}_{day}.csv", listing("7", "12"), ("7", "12")),
        ("lte_{site}_{day}.csv", None, ("lte_7", "lte_12")),
    ],
)
def test_a_station_may_have_a_file_for_each_day(tmp_path, pattern, sites, ids):
    for site in (7, 12):
        for day, hours in (("2024-03-14", (22, 23)), ("2024-03-15", (0, 1))):
            path = tmp_path / pattern.format(site=site, day=day)
            path.parent.mkdir(parents=True, exist_ok=True)
            rows = [f"{day} {hour:02}:00,3,{site + hour}" for hour in hours]
            path.write_text("\n".join(["time,users,DL volume", *rows]))
    trace, _ = attempt(tmp_path / "**/*.csv", sites, value_column="DL volume")
    assert by_site(trace) == {ids[0]: [29, 30, 7, 8], ids[1]: [34, 35, 12, 13]}


def test_stations_with_many_measurements_ask_for_the_traffic(write):
    paths = [
        write(f"time,users,DL volume\n{T8},3,{size}\n{T9},4,{2 * size}", f"{name}.csv")
        for name, size in (("north", 10), ("south", 1))
    ]
    trace, said = attempt(paths)
    assert trace is None and "duplicates" not in said
    assert by_site(attempt(paths, **advised(said))[0]) == {"north": [10, 20], "south": [1, 2]}


def test_files_of_one_site_stay_one_site(write):
    first = write(f"time,traffic\n{T7},1\n{T8},2", "before.csv")
    assert by_site(read_trace([first, write(f"time,traffic\n{T9},3", "after.csv")])) == {
        "traffic": [1, 2, 3]
    }
    paths = [first, write(f"time,traffic\n{T7},1\n{T8},2\n{T9},3", "again.csv")]
    trace, said = attempt(paths)
    assert trace is None and said.index("If each file is a site") < said.index("duplicates=")
    assert attempt(paths, **advised(said))[0].traffic.tolist() == [[1], [2], [3]]


def kpi_rows(ids, hours):
    counters = ",".join(["50"] * 8)
    return [
        f"2024-03-{14 + hour // 24} {hour % 24:02}:00,{site},{hour + at},{counters},-100"
        for hour in hours
        for at, site in enumerate(ids, 1)
    ]


KPIS = ",".join(f"Counter {n}" for n in range(8)) + ",Noise dBm"


@pytest.mark.parametrize("listed", [False, True])
def test_a_long_table_of_counters_asks_for_its_sites_and_its_traffic_at_once(save, listed):
    path = save(f"Start time,Sector label,Volume GB,{KPIS}", *kpi_rows(["N1", "N2"], (7, 8, 9)))
    sites = listing("N1", "N2") if listed else None
    trace, said = attempt(path, sites)
    assert trace is None and "duplicates" not in said
    assert "--site-column 'Sector label'" in said
    assert advised(said) == {"site_column": "Sector label", "value_column": "Volume GB"}
    assert by_site(attempt(path, sites, **advised(said))[0]) == {
        "N1": [8, 9, 10],
        "N2": [9, 10, 11],
    }


@pytest.mark.parametrize("options", [{}, {"duplicates": "sum", "negatives": "gap"}])
@pytest.mark.parametrize("ids", [("N1", "N2"), ("4711", "4712")])
def test_an_export_that_is_sorted_by_site_is_long_too(write, ids, options):
    rows = sorted(kpi_rows(ids, range(100)), key=lambda row: row.split(",")[1])
    path = write("\n".join([f"Beginn,Gebiet,Datenvolumen,{KPIS}", *rows]))
    trace, said = attempt(path, **options)
    assert trace is None
    trace, _ = attempt(path, **advised(said))
    assert by_site(trace) == {ids[0]: [*range(1, 101)], ids[1]: [*range(2, 102)]}


def test_repeated_rows_name_the_column_that_tells_them_apart(write):
    rows = [f"{time},A,A{n},{n}" for time in (T8, T9) for n in (1, 2)]
    path = write("\n".join(["time,site,sector,traffic", *rows]))
    said = attempt(path)[1]
    assert said.index("site_column='sector'") < said.index("duplicates=")
    assert by_site(attempt(path, site_column="sector")[0]) == {"A1": [1, 1], "A2": [2, 2]}
    assert by_site(attempt(path, duplicates="sum")[0]) == {"A": [3, 3]}


def test_the_sectors_in_a_stations_file_can_be_added_up(write):
    paths = [
        write(
            "\n".join(
                ["time,sector,down", *(f"{t},{n},{n * size}" for t in (T8, T9) for n in (1, 2))]
            ),
            f"{name}.csv",
        )
        for name, size in (("north", 10), ("south", 1))
    ]
    assert "If each file is a site" in attempt(paths)[1]
    assert "If each file is a site" in attempt(paths, site_column="sector")[1]
    trace, _ = attempt(paths, value_column="down", duplicates="sum")
    assert by_site(trace) == {"north": [30, 30], "south": [3, 3]}


@pytest.mark.parametrize("name", ["site_id", "PULocationID", "base_station"])
@pytest.mark.parametrize("sites", [None, listing("1", "2")])
def test_events_with_a_site_id_are_counted(save, name, sites):
    trace, said = attempt(save(f"time,{name}", *LOG), sites)
    assert (trace.traffic.tolist(), trace.ids, said) == ([[2, 0], [0, 2]], ("1", "2"), "")
    assert trace.hours.tolist() == [8, 9] and not trace.missing_values


@pytest.mark.parametrize("name", ["PUZoneID", "Gebiet"])
def test_trips_are_counted_and_their_fares_are_not_traffic(save, name):
    path = save(
        f"pickup_time,{name},fare", *map(",".join, zip(LOG, ["9.5", "12", "7", "8"], strict=True))
    )
    sites = listing("1", "2")
    trace, said = attempt(path, sites)
    assert trace is None and advised(said) == {"site_column": name}
    trace, said = attempt(path, sites, **advised(said))
    assert trace.traffic.tolist() == [[2, 0], [0, 2]] and "counted each event as 1" in said
    weighed = read_trace(path, site_column=name, value_column="fare")
    assert weighed.traffic.tolist() == [[21.5, 0], [0, 15]]


def test_trips_with_rounded_times_are_offered_to_be_counted(write):
    rows = [f"{time},{zone},9" for time, zone in ((T8, 1), (T8, 1), (T9, 2), (T9, 2))]
    path = write("\n".join(["time,zone,fare", *rows]))
    said = attempt(path, site_column="zone")[1]
    assert said.index("layout='events'") < said.index("duplicates=")
    assert attempt(path, site_column="zone", layout="events")[0].traffic.tolist() == [
        [2, 0],
        [0, 2],
    ]


def test_a_log_may_number_its_rows_and_lack_some_ids(write):
    rows = [f"{n},{row},5" for n, row in enumerate([*LOG, f"{DAY} 09:50:00,"])]
    trace, said = attempt(write("\n".join(["id,time,station,bytes", *rows])))
    assert by_site(trace) == {"1": [10, 0], "2": [0, 10]}
    assert "1 event with no site id" in said and "weighed each event by 'bytes'" in said


def test_a_trace_whose_clock_drifts_is_not_a_log(write):
    times = ["08:00:03", "08:30:01", "09:00:07", "09:30:02"]
    path = write("\n".join(["time,site,Menge", *(f"{DAY} {time},a,5" for time in times)]))
    assert "step_minutes" in attempt(path)[1]
    assert read_trace(path, step_minutes=30).traffic.tolist() == [[10], [10]]


@pytest.mark.parametrize(
    "rows",
    [
        ["1710403200,traffic,4,1", "1710403200,traffic,5,2"],
        ["1710403200,load,4,north", "1710403200,volume,5,south"],
        [f"{T8},cell,4,north", f"{T8},cell,5,south"],
    ],
)
def test_a_word_in_the_first_row_does_not_make_it_a_header(write, rows):
    path = write("\n".join(rows))
    trace, said = attempt(path)
    assert trace is None and advised(said)["time_column"] == 1
    trace, _ = attempt(path, time_column=1, value_column=3, site_column=4)
    assert trace.traffic.tolist() == [[4, 5]]


def test_an_id_that_is_left_out_is_weighed_and_its_gaps_do_not_count(save):
    path, sites = save("time,1,2,3", f"{T8},5,6,", f"{T9},7,8,900"), listing("1", "2")
    trace, said = attempt(path, sites, gaps="error")
    assert "97% of the traffic" in said and "missing" not in said
    assert (trace.traffic.tolist(), trace.missing_values) == ([[5, 6], [7, 8]], 0)
    with pytest.warns(RabsNotice, match="1 missing value|Left out"):
        whole = read_trace(path)
        kept, third = join(sites, whole)[1], join(listing("3"), whole)[1]
    counts = [(each.missing_hours, each.missing_values) for each in (whole, kept, third)]
    assert counts == [(0, 1), (0, 0), (1, 1)]


@pytest.mark.parametrize("options", [{}, {"step_minutes": 60}])
@pytest.mark.parametrize(
    "lines",
    [
        ["date,site,traffic", f"{DAY},1,240", "2024-03-15,1,480"],
        ["Tag,Gebiet,Menge", "14/03/2024,a,240", "14/03/2024,b,480"],
        ["time,a", f"{DAY} 00:00:00,240", "2024-06-14 00:00:00,480"],
        [f"site,{DAY},2024-03-15", "a,240,480"],
    ],
)
def test_days_are_too_coarse(write, lines, options):
    trace, said = attempt(write("\n".join(lines)), **options)
    assert trace is None and "Days are too coarse" in said and "step_minutes" not in said


def test_an_hour_column_that_was_not_recognised_can_be_renamed(write):
    text = f"date,klo,a\n{DAY},8,1\n{DAY},9,2"
    assert "call that column 'hour'" in attempt(write(text))[1]
    assert by_site(read_trace(write(text.replace("klo", "hour")))) == {"a": [1, 2]}


def test_a_scenario_file_and_the_command_count_events_by_id(write):
    write("\n".join(["pickup_time,PUZoneID,DOZoneID", *(f"{row},1" for row in LOG)]), "trips.csv")
    sites = write("id,x_m,y_m\n1,0,0\n2,300,0", "sites.csv")
    lines = ["format_version = 2", "horizon = 2", 'sites = "sites.csv"', "[traffic]"]
    town = write("\n".join([*lines, 'path = "trips.csv"', 'site_column = "PUZoneID"']), "town.toml")
    assert make_scenario(town).traffic.traffic.tolist() == [[2, 0], [0, 2]]
    flags = ["--traffic", str(sites.with_name("trips.csv")), "--site-column", "DOZoneID"]
    facts = json.loads(CliRunner().invoke(main, ["inspect", "--json", *flags]).stdout)
    assert (facts["sites"], facts["trace"]["total"]) == (1, 4)


@pytest.mark.parametrize("header", ["id,time,a", "id,time,site,traffic"])
def test_a_column_that_numbers_the_rows_is_no_site(write, header):
    rows = [f"{n},{DAY} 0{n}:00,{'a,' * ('site' in header)}5" for n in range(4)]
    assert by_site(attempt(write("\n".join([header, *rows])))[0]) == {"a": [5] * 4}


def test_a_log_in_unix_seconds_needs_no_usual_name_for_them(write):
    rows = ["1710403510,1", "1710404431,1", "1710407402,2", "1710409305,2"]
    trace = read_trace(write("\n".join(["Beginn,cell", *rows])), timezone="UTC")
    assert trace.traffic.tolist() == [[2, 0], [0, 2]]
    path = write("\n".join(f"{row},call" for row in rows))
    options = advised(attempt(path)[1])
    trace, _ = attempt(path, time_column=options["time_column"], site_column=2)
    assert trace.traffic.tolist() == [[2, 0], [0, 2]]


def test_a_trace_that_skips_its_empty_steps_is_not_a_log(write):
    rows = [f"{DAY} 08:{minute:02},a,7" for minute in (0, 5, 10, 20, 35, 55)]
    trace, _ = attempt(write("\n".join(["time,site,Menge", *rows])))
    assert (trace.traffic.tolist(), trace.missing_values) == ([[42]], 6)


@pytest.mark.parametrize(
    ("header", "last"),
    [
        ("bytes_in,bytes_out,x", 80),
        ("a (MB),b (%),c (ms)", 80),
        ("ein,aus,Pegel", 2),
        ("down,up,rsrp", -90),
    ],
)
def test_measurements_show_by_their_words_their_units_or_their_sizes(write, header, last):
    path = write(f"time,{header}\n{T8},900,100,{last}")
    said = attempt(path)[1]
    assert "value_column" in said and "--negatives" not in said
    assert read_trace(path, value_column=2).traffic.tolist() == [[900]]


def test_a_log_of_names_asks_for_their_column(write):
    rows = [
        f"{DAY} {time},{site}" for time, site in (("08:05", "a"), ("08:21", "a"), ("09:10", "b"))
    ]
    path = write("\n".join(["Zeit,Gebiet", *rows]))
    assert by_site(read_trace(path, **advised(attempt(path)[1]))) == {"a": [2, 0], "b": [0, 1]}


def test_steps_of_several_hours_are_too_coarse(write):
    said = attempt(write("\n".join(["time,a", *(f"{DAY} 0{h}:00,1" for h in (0, 3, 6))])))[1]
    assert "3 hours apart, which is too coarse" in said and "step_minutes" not in said

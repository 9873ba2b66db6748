import numpy as np
import pytest

from rabs_gym import Instance
from rabs_gym.drawing.schedule import schedule_figure
from rabs_gym.envs.trajectory import timetable


def panels(instance, actions, ids):
    table = timetable(instance, actions)
    fixed, times = instance.traffic[:, 0], range(instance.horizon)
    figure = schedule_figure(instance, table, fixed, ids, times, ["A note."])
    figure.canvas.draw()
    return {axes.get_label(): axes for axes in figure.axes}


def test_bars_arrows_and_names_follow_the_plan():
    instance = Instance([[0, 0], [0, 0], [400, 300]], [[3, 2, 1]] * 5, start_site=0)
    drawn = panels(instance, [1, 1, 0, 4, 3], ["$a$", "b", "c"])
    bars = [(bar.get_x(), bar.get_width(), bar.get_center()[1]) for bar in drawn["stops"].patches]
    assert np.array(bars) == pytest.approx(np.array([(0, 2, 0), (3, 1, 1), (4, 1, 2)]))
    names = [label.get_text() for label in drawn["stops"].get_yticklabels()]
    assert names == ["$a$  (A)", "c  (B)", "b  (C)"] and len(drawn["map"].patches) == 2
    letters = {text.get_text(): np.array(text.get_position()) for text in drawn["map"].texts}
    assert 10 < np.hypot(*(letters["A"] - letters["C"])) < 40  # They share a position.
    assert "2 flights, 1.0 km" in drawn["head"].texts[1].get_text()


def test_with_too_many_sites_to_name_each_rabs_has_a_row():
    traffic = np.repeat(np.eye(20), 2, axis=1)
    instance = Instance(np.arange(80).reshape(-1, 2), traffic, fleet=2)
    stops = panels(instance, [[2, 3]] * 20, list(map(str, range(40))))["stops"]
    assert [label.get_text() for label in stops.get_yticklabels()] == ["RABS 0", "RABS 1"]
    assert len(stops.patches) == 40


def test_docks_and_the_hours_of_charging_are_shown():
    sites, traffic = [[0, 0], [300, 0], [900, 0]], [[3, 0, 0]] * 4
    instance = Instance(sites, traffic, top_k=1, docks=(1, 2), start_battery_j=333_792 / 2)
    drawn = panels(instance, [2, 3, 3, 2], ["a", "dock", "unused"])
    assert [line.get_marker() for line in drawn["map"].lines].count("s") == 2
    charging = drawn["stops"].collections[1].get_segments()
    assert np.array(charging).tolist() == [[[1, 0], [2, 0]], [[2, 0], [3, 0]]]
    assert drawn["battery"].lines[0].get_ydata()[0] == 0.5

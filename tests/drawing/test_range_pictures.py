from dataclasses import replace

import numpy as np
import pytest

from rabs_gym import Instance, replay
from rabs_gym.drawing.board import Board
from rabs_gym.drawing.comparison import _shots, episode_figure
from rabs_gym.drawing.moment import latest_moment
from tests.drawing.test_schedule import panels

SITES, POINTS = [[0, 0], [40, 0], [500, 0]], [[10, 0], [30, 0], [520, 0], [530, 0]]
PAIR = Instance(
    SITES, [[3, 2, 1, 1]] * 3, fleet=2, start_site=(0, 1), range_m=50, points=POINTS, top_k=3
)
ACTIONS = [[1, 1], [1, 3], [1, 0]]  # The second RABS flies to the far site, and then sleeps.


def centres(all_axes):
    """The centres of the dashed circles, each of which must have the range for its radius."""
    found = []
    for line in (line for axes in all_axes for line in axes.lines if line.get_ls() == "--"):
        for ring in line.get_xydata().reshape(-1, 66, 2)[:, :64]:
            assert np.hypot(*(ring - ring.mean(axis=0)).T) == pytest.approx(50)
            found.append(round(ring[:, 0].mean()))
    return sorted(found)


def test_a_frame_draws_the_range_of_each_rabs_that_serves_from_a_perch():
    board, drawn = Board(PAIR, ["a"]), []
    for moments, _ in _shots(PAIR, [replay(PAIR, ACTIONS)], 400):
        board.show(moments)
        drawn.append(centres(board.sheet.figure.axes))
    assert drawn == [[0, 40], [0], [0], [0], [0, 500], [0]]


def test_a_moment_shows_traffic_by_site_and_counts_the_best_sites_once():
    moment = latest_moment(PAIR, replay(PAIR, ACTIONS))
    assert moment.traffic.tolist() == [5, 5, 2] and moment.best.tolist() == [7] * 3


@pytest.mark.slow
def test_a_still_and_a_schedule_draw_every_cell_that_served():
    assert centres(episode_figure(PAIR, {"a": ACTIONS}).axes) == [0, 40, 500]
    assert np.diff(centres([panels(PAIR, ACTIONS, "abc")["map"]])).tolist() == [40, 460]
    plain = replace(PAIR, range_m=None, points=None, traffic=np.ones((3, 3)))
    assert not centres(episode_figure(plain, {"a": ACTIONS}).axes)

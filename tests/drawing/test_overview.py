import numpy as np

from rabs_gym.data import Trace
from rabs_gym.drawing.overview import overview

# Two days of hours 8 and 9. At 8, "b" leads on both; at 9, "a" leads once and ties with "c" once.
TRACE = Trace([[1, 5, 0], [4, 2, 0], [3, 7, 0], [6, 0, 6]], ("a", "b", "c"), [8, 9, 8, 9])


def panels(trace, sites_m):
    return {axes.get_label(): axes for axes in overview("town", trace, sites_m).axes}


def test_the_panels_show_the_traces_own_numbers():
    drawn = panels(TRACE, np.array([[100, 100], [400, 500], [101, 100]]))
    curve = drawn["day"].lines[0].get_ydata()
    assert curve[8:10].tolist() == [8, 9] and np.isnan(np.delete(curve, [8, 9])).all()
    names = [label.get_text() for label in drawn["busiest"].get_yticklabels()]
    assert names == ["b (A)", "a (B)", "c (C)"]
    assert drawn["busiest"].images[0].get_array()[:, 8:10].tolist() == [
        [1, 0],
        [0, 0.75],
        [0, 0.25],
    ]
    dots = drawn["sites"].collections[0]
    demand = dict(zip(map(tuple, dots.get_offsets().tolist()), dots.get_array(), strict=True))
    assert demand == {(0, 0): 3.5, (300, 400): 3.5, (1, 0): 1.5}
    labels = {text.get_text(): list(text.xy) for text in drawn["sites"].texts}
    assert labels == {"A": [300, 400], "B C": [0, 0]}


def test_without_positions_the_sites_are_bars():
    assert [bar.get_width() for bar in panels(TRACE, None)["sites"].patches] == [3.5, 3.5, 1.5]


def test_no_site_leads_where_there_is_no_traffic():
    shares = panels(Trace([[0.0]]), np.zeros((1, 2)))["busiest"].images[0].get_array()
    assert shares.mask.all()

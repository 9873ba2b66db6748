import numpy as np
import pytest

from rabs_gym.drawing.scales import LEVELS, brief, joules, level_tops, levels


@pytest.mark.parametrize("peak", [0, 5e-324, 0.3, 1, 999.9999999999999, 1000, 1000.1, 1e100])
def test_levels_rise_and_cover_the_peak(peak):
    tops = level_tops(peak)
    assert len(tops) == LEVELS
    assert (np.diff(tops) > 0).all()
    assert tops[-1] >= peak


def test_a_value_on_an_edge_belongs_to_the_level_below():
    assert level_tops(70).tolist() == [1, 2, 5, 10, 20, 50, 100]
    assert levels(np.array([0, 1, 1.1, 50, 70]), 70).tolist() == [0, 0, 1, 5, 6]


@pytest.mark.parametrize(
    ("value", "label"),
    [(0, "0"), (0.002, "2e-3"), (0.05, "0.05"), (999.7, "1k"), (26_140, "26.1k"), (1e100, "1e100")],
)
def test_labels_are_short(value, label):
    assert brief(value) == label


def test_energy_takes_a_fitting_unit():
    assert [joules(j) for j in (0, 296.2, 333_792, 999_999)] == ["0 J", "296 J", "334 kJ", "1 MJ"]

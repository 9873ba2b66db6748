from dataclasses import replace

import pytest

from rabs_gym import EnergyModel, RabsError
from rabs_gym.baselines import solve
from rabs_gym.baselines.oracles.comparators import fixed_cell_traffic, unlimited_battery_traffic
from tests.problems import drawn, worked_example


def test_fixed_cells_stand_at_the_sites_with_the_largest_totals():
    assert [fixed_cell_traffic(worked_example(), cells) for cells in (1, 2, 3)] == [380, 600, 765]


def test_an_unlimited_battery_serves_what_a_huge_one_does():
    instance = drawn()
    huge = replace(instance, energy=EnergyModel(battery_j=1e9))
    assert unlimited_battery_traffic(instance) == pytest.approx(solve(huge).served)


@pytest.mark.parametrize("cells", [0, 4, 1.5])
def test_an_impossible_number_of_cells_is_refused(cells):
    with pytest.raises(RabsError, match="cells must be"):
        fixed_cell_traffic(worked_example(), cells)

"""The `price` baseline, and the rule that the fleet's baselines build on."""

from typing import Any

import numpy as np

from rabs_gym.baselines.online.fitting import Fit, FittedPlayer
from rabs_gym.baselines.online.view import View
from rabs_gym.problem.energy import spare_mj
from rabs_gym.problem.scenarios.scenario import Scenario
from rabs_gym.support.checks import Floats, Ints

_EXPONENTS = (0.0, 0.5, 1.0, 2.0)
_FLEET_EXPONENTS = (0.0, 0.25, 0.5, 0.75, 1.0, 1.25, 1.5, 2.0, 3.0)


class Price(FittedPlayer):
    """Takes the most traffic less priced energy; the price rises when it is behind its budget.

    price = base * (initial spare per epoch / spare per epoch left) ** exponent

    In a fleet, each RABS acts as if it were alone.
    """

    kind = "price"

    def choices(self, scenario: Scenario) -> dict[str, Any]:
        """For each parameter, the values to choose from."""
        budget_mj = max(spare_mj(scenario.energy, scenario.horizon), 1.0) / scenario.horizon
        bases = prices_to_try(scenario._source.scale / budget_mj, scenario.fleet)
        exponents = _EXPONENTS if scenario.fleet == 1 else _FLEET_EXPONENTS
        return {"base": bases, "exponent": exponents, "budget_mj": [budget_mj]}

    def make_fit(self, scenario: Scenario) -> Fit:
        return self.tuned(self.choices(scenario), scenario)

    def worth(self, view: View) -> Floats:
        scarcity = self.fit["budget_mj"] * view.epochs_left / np.maximum(view.spare_mj, 1.0)
        price = self.fit["base"] * scarcity ** self.fit["exponent"]
        return view.traffic - price[:, None] * view.cost_mj

    def choose(self, view: View) -> Ints:
        return self.worth(view).argmax(axis=1)


def prices_to_try(typical: float, fleet: int) -> Floats:
    """A fleet also serves lesser sites, and one that piles up does best by hardly flying."""
    return typical * 2 ** (np.arange(-9, 2, 0.25) if fleet == 1 else np.arange(-12, 5, 1 / 12))

"""The `price` baseline."""

import numpy as np

from rabs_gym.baselines.online.fitting import Fit, FittedPlayer
from rabs_gym.baselines.online.view import View
from rabs_gym.problem.energy import spare_mj
from rabs_gym.problem.scenarios.scenario import Scenario
from rabs_gym.support.checks import Ints

_PRICES = 2 ** np.arange(-9, 2, 0.25)
_EXPONENTS = (0.0, 0.5, 1.0, 2.0)


class Price(FittedPlayer):
    """Takes the most traffic less priced energy; the price rises when it is behind its budget.

    price = base * (initial spare per epoch / spare per epoch left) ** exponent
    """

    kind = "price"

    def make_fit(self, scenario: Scenario) -> Fit:
        budget_mj = max(spare_mj(scenario.energy, scenario.horizon), 1.0) / scenario.horizon
        typical = scenario._source.scale / budget_mj
        fits = [
            {"base": typical * price, "exponent": exponent, "budget_mj": budget_mj}
            for price in _PRICES
            for exponent in _EXPONENTS
        ]
        return self.best_fit(fits, scenario)

    def choose(self, view: View) -> Ints:
        scarcity = self.fit["budget_mj"] * view.epochs_left / np.maximum(view.spare_mj, 1.0)
        price = self.fit["base"] * scarcity ** self.fit["exponent"]
        return (view.traffic - price[:, None] * view.cost_mj).argmax(axis=1)

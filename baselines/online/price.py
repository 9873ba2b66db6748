"""The `price` baseline, and the price of energy that the fleet's baselines and agents also use."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rabs_gym.baselines.online.fitting import Fit, GridPoint
from rabs_gym.baselines.online.player import FittedPlayer, View
from rabs_gym.problem.rules import rules_of
from rabs_gym.problem.scenarios.scenario import Scenario
from rabs_gym.support.checks import Floats, Ints

Choices = dict[str, Sequence[object] | Floats]


def energy_price(fit: Fit, spare: Any, planned: Any, least: float = 1e-6) -> Any:
    """Return the traffic that a unit of energy must earn: `base * (planned / spare) ** exponent`.

    `planned` is the spare that would be left after spending evenly, so the price rises when a
    RABS has spent more than that. Both are in one unit, and a spare counts as at least `least`.
    An observation has them as `spare` and `time_left`.
    """
    return fit["base"] * (planned / np.maximum(spare, least)) ** fit["exponent"]


class PriceRule(FittedPlayer):
    """Takes the action with the most traffic less its energy at `energy_price`.

    Docking earns that price for the energy that it adds. The planned spare is then what serving
    to the end would take, up to a full battery.
    """

    def choices(self, scenario: Scenario) -> Choices:
        """Return the values that each parameter may take."""
        rules = rules_of(scenario)
        full_mj = max(rules.full_spare_mj, 1.0)
        budget_mj = max(full_mj / scenario.horizon, rules.serve_mj * bool(scenario.docks))
        fixed = {"budget_mj": [budget_mj]} | ({"full_mj": [full_mj]} if scenario.docks else {})
        return self.price_choices(scenario, budget_mj) | fixed

    def price_choices(self, scenario: Scenario, unit: float) -> Choices:
        """Return the values for `energy_price`, around a typical best site's traffic / `unit`."""
        tuning, typical = self.tuning(scenario), scenario._typical_best / unit
        return {"base": typical * tuning.price_factors, "exponent": tuning.exponents}

    def make_fit(self, scenario: Scenario) -> Fit:
        """Return the prior and the best combination found of the `choices`."""
        choices, prior, tuning = self.choices(scenario), self.prior(scenario), self.tuning(scenario)

        def fit(point: GridPoint) -> Fit:
            return prior | {
                name: choices[name][at] for name, at in zip(choices, point, strict=True)
            }

        score, sizes = tuning.scorer(scenario), [len(values) for values in choices.values()]
        return fit(tuning.search(sizes, lambda point: score(self.using(fit(point), scenario))))

    def worth(self, view: View) -> Floats:
        """Return each action's traffic less its priced energy."""
        planned_mj = min(self.fit["budget_mj"] * view.epochs_left, self.fit.get("full_mj", np.inf))
        price = energy_price(self.fit, view.spare_mj, planned_mj, least=1.0)
        return view.traffic - price[:, None] * view.cost_mj

    def choose(self, view: View) -> Ints:
        return self.worth(view).argmax(axis=1)


class Price(PriceRule):
    """The rule with its two parameters and nothing else, so it takes a report at face value.

    In a fleet, each RABS acts as if it were alone.
    """

    kind = "price"

    def prior(self, scenario: Scenario) -> Fit:
        return {}

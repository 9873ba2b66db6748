"""The `rhythm` baseline: it learns each site's habits while it flies."""

from collections.abc import Sequence

import numpy as np

from rabs_gym.baselines.online.fitting import FEW_TRIALS, Fit, Tuning
from rabs_gym.baselines.online.late.memory import Memory
from rabs_gym.baselines.online.late.prior import prior_for
from rabs_gym.baselines.online.lookahead import batch_last, lookahead
from rabs_gym.baselines.online.player import View
from rabs_gym.baselines.online.price import Choices, PriceRule, energy_price
from rabs_gym.envs.episodes import Episodes
from rabs_gym.problem.scenarios.scenario import Scenario
from rabs_gym.problem.trace import Trace
from rabs_gym.support.checks import Floats, Ints

_LEAST_PRICE_ON_A_TRACE = 0.12


class Rhythm(PriceRule):
    """Plays `price` on the traffic that its `Memory` expects, and looks half a day ahead.

    It reads its observations and nothing else. Its fit holds the prior beside the two parameters.
    """

    kind, memory = "rhythm", True

    def tuning(self, scenario: Scenario) -> Tuning:
        # Where one site leads through all training hours, a tiny price of energy costs nothing. On
        # an unusual day, it would let the RABS fly until its battery is empty.
        least = _LEAST_PRICE_ON_A_TRACE if isinstance(scenario.traffic, Trace) else 0
        factors = FEW_TRIALS.price_factors
        return FEW_TRIALS._replace(price_factors=factors[factors >= least])

    def choices(self, scenario: Scenario) -> Choices:
        return self.price_choices(scenario, scenario.scale)

    def prior(self, scenario: Scenario) -> Fit:
        return prior_for(scenario) | {"scale": scenario.scale}

    def expect(self, reported: Floats, sites: Ints, hour: Floats, epoch: int) -> Floats:
        return reported  # Its memory takes the reports as they are.

    def fit_key(self, scenario: Scenario) -> list[object]:
        return [*super().fit_key(scenario), scenario.scale]

    def begin(self, episodes: Episodes, indices: Sequence[int]) -> None:
        super().begin(episodes, indices)
        self._memory = Memory(self.fit)
        # Instances with other sites than the scenario's are fitted in another unit.
        self._to_fitted_unit = episodes.scenario.scale / float(self.fit["scale"])

    def choose(self, view: View) -> Ints:
        own = view.local().own
        outlook = self._memory.observe(own._replace(traffic=own.traffic * self._to_fitted_unit))
        seen = batch_last(outlook.decoded())
        price = energy_price(self.fit, seen.spare, seen.time_left).astype(np.float32)
        later = lookahead(seen, price[None, None])[0]
        worth = np.vstack([later[0], seen.traffic - price * seen.cost + later]).T
        return outlook.env_actions(np.where(outlook.masks(view.allowed), worth, -np.inf).argmax(1))

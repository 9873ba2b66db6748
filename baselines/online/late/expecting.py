"""The base class of the baselines that correct a late report without remembering earlier ones."""

from typing import Any

import numpy as np

from rabs_gym.baselines.online.fitting import Fit, FittedPlayer
from rabs_gym.baselines.online.late.prior import expected_from_report, prior_for
from rabs_gym.envs.state import NO_SITE
from rabs_gym.problem.scenarios.scenario import Scenario
from rabs_gym.support.checks import Floats, Ints


class DelayCorrectedPlayer(FittedPlayer):
    """Acts on the traffic to expect given a site's report, if its fit holds a prior.

    That is a function of the site, the hour and the report, so all RABS of a fleet agree on it.
    """

    def prior(self, scenario: Scenario) -> Fit:
        """Return the prior that belongs into the fit, with its unit, or none without a delay."""
        return prior_for(scenario) | {"scale": scenario.scale} if scenario.delay else {}

    def fit_key(self, scenario: Scenario) -> list[Any]:
        return super().fit_key(scenario) + ([scenario.scale] if scenario.delay else [])

    def expect(self, reported: Floats, sites: Ints, hour: Floats, epoch: int) -> Floats:
        if "delay" not in self.fit:
            return reported
        expected = expected_from_report(self.fit, reported, sites, hour[:, None], epoch)
        return np.where(sites == NO_SITE, 0.0, expected)

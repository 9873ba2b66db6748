"""Scores each round's policy on the validation suite, and saves the best as the run's agent."""

from collections.abc import Sequence
from statistics import fmean
from typing import Any

from rabs_gym import __version__
from rabs_gym.agents.inference.agent import PRIOR, Agent, agent_from, header_of
from rabs_gym.agents.inference.networks import Arrays
from rabs_gym.agents.training.hyperparameters import MASKED, memory_factor
from rabs_gym.agents.training.runs import Run, name_of
from rabs_gym.baselines.scoring.evaluation import evaluate
from rabs_gym.baselines.scoring.result import Result
from rabs_gym.baselines.scoring.suites import SIZE, suite
from rabs_gym.baselines.scoring.unseen import combined_record, training_record
from rabs_gym.problem.instance import Instance
from rabs_gym.problem.scenarios.scenario import Scenario, describe
from rabs_gym.support.errors import notice
from rabs_gym.support.wording import counted

_MOST_VALIDATION_VALUES = 6_000_000
_FEWEST_INSTANCES = 20
_NOTHING_TO_LEARN = 0.99


def notice_nothing_to_learn(scenario: Scenario) -> None:
    """Give a notice if the `stay` baseline already scores over 0.99 on validation."""
    instances = validation_instances(scenario)
    allowed_loss, loss = (1 - _NOTHING_TO_LEARN) * len(instances), 0.0
    for first in range(0, len(instances), _FEWEST_INSTANCES):  # Mostly, the first few settle it.
        some = list(instances[first : first + _FEWEST_INSTANCES])
        loss += (1 - evaluate("stay", scenario, instances=some).score) * len(some)
        if loss >= allowed_loss:
            return
    notice(
        f"Staying put already scores {1 - loss / len(instances):.3f} on "
        f"{counted(len(instances), 'validation episode')}, so there is next to nothing to learn "
        "here. Flying pays only where the busiest site moves; rabs inspect shows what it is worth."
    )


def validation_instances(scenario: Scenario) -> Sequence[Instance]:
    """Return the validation suite, or its first instances if it is too slow for every round."""
    fitting = _MOST_VALIDATION_VALUES // (scenario.horizon * len(scenario.sites))
    # The scorer prices a flight between each pair of sites in a forecast, so the time to play an
    # instance grows with the square of the observation's size.
    affordable = SIZE // (scenario.fleet * memory_factor(scenario) ** 2)
    return suite(scenario, "validation")[: min(fitting + 1, max(affordable, _FEWEST_INSTANCES))]


class BestAgent:
    """The best policy of a run so far, which it keeps saved as the run's agent.

    It starts from the saved agent, since after a crash that may be newer than the checkpoint.
    """

    def __init__(self, run: Run) -> None:
        self._run, self._best = run, run.kept_agent()
        self._suites = {each: validation_instances(each) for each in run.scenarios}
        for scenario, whole in self._suites.items():  # Together, they take as long as one.
            self._suites[scenario] = list(
                whole[: max(len(whole) // len(run.scenarios), _FEWEST_INSTANCES)]
            )
        self._training_hours = combined_record(run.mix) or training_record(run.scenario)
        if self._best is not None and "run" not in self._best.training:
            self._validate(self._best)  # Its score may come from another number of instances.

    @property
    def score(self) -> float | None:
        return None if self._best is None else self._best.training["validation_score"]

    def offer(self, network: dict[str, Any], weights: Arrays, steps: int) -> list[Result]:
        """Score a policy, keep it if it is the best, and note how far the run has come."""
        run, scenario = self._run, self._run.scenario
        record = {"algorithm": run.algorithm, "seed": run.seed, "steps": steps, "pool": run.pool}
        record |= {"command": run.command, "scenario": describe(scenario), "rabs-gym": __version__}
        if run.mix:  # The traces are recorded after validation, which need not be held to them.
            record |= {"mix": list(map(describe, run.mix)), "traces": []}
        header = (
            network
            | {"name": f"{run.algorithm}:{name_of(run.scenarios)}"}
            | header_of(run.interface)
        )
        header |= {"masked": run.algorithm in MASKED, "training": record}
        weights = weights | run.feature_constants
        if run.has_memory:
            header["memory"] = True
            weights = weights | {PRIOR + name: each for name, each in run.prior.items()}
        if run.wrapper is not None:
            header["wrapper"] = run.wrapper_record
        elif network["network"] == "rows" and scenario.delay:
            header |= {"memory": True, "delay": scenario.delay}
        agent = agent_from(header, weights)
        results = self._validate(agent)
        score = fmean(result.score for result in results)
        earlier = self._best.training.get("validation_curve", []) if self._best else []
        curve = [point for point in earlier if point[0] < steps] + [[steps, score]]
        if self.score is None or agent.training["validation_score"] >= self.score:
            self._best = agent
        reached = {"steps": steps, "steps_asked": run.steps, "hyperparameters": run.hyperparameters}
        best = self._best or agent
        best.training |= self._training_hours | {"run": reached, "validation_curve": curve}
        best.save(run.agent_path)
        return results

    def _validate(self, agent: Agent) -> list[Result]:
        run = self._run
        through: dict[str, Any] = {"wrapper": run.wrap, "batched": True} if agent.wrapper else {}
        results = [evaluate(agent, s, instances=own, **through) for s, own in self._suites.items()]
        agent.training["validation_score"] = fmean(result.score for result in results)
        return results

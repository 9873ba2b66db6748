"""Scores each round's policy on the validation suite, and saves the best as the run's agent."""

from typing import Any

from rabs_gym import __version__
from rabs_gym.agents.inference.agent import Agent
from rabs_gym.agents.training.hyperparameters import memory_factor
from rabs_gym.agents.training.runs import Run
from rabs_gym.baselines.scoring.evaluation import evaluate
from rabs_gym.baselines.scoring.result import Result
from rabs_gym.baselines.scoring.suites import SIZE, suite
from rabs_gym.baselines.scoring.unseen import training_record
from rabs_gym.problem.scenarios.scenario import describe

_MOST_VALIDATION_VALUES = 6_000_000
_FEWEST_INSTANCES = 20


class BestAgent:
    """The best policy of a run so far, which it keeps saved as the run's agent.

    It starts from the saved agent, since after a crash that may be newer than the checkpoint.
    """

    def __init__(self, run: Run) -> None:
        self._run, scenario = run, run.scenario
        fitting = _MOST_VALIDATION_VALUES // (scenario.horizon * len(scenario.sites))
        # The look-ahead's time grows with the square of the observation.
        count = min(
            fitting + 1,
            max(SIZE // (scenario.fleet * memory_factor(scenario) ** 2), _FEWEST_INSTANCES),
        )
        self._instances = list(suite(scenario, "validation")[:count])
        self._seen = training_record(scenario)
        self._best = run.kept_agent()
        if self._best is not None and "run" not in self._best.training:
            self._validate(self._best)  # Its score may come from another number of instances.

    @property
    def score(self) -> float | None:
        return None if self._best is None else self._best.training["validation_score"]

    def offer(self, network: dict[str, Any], weights: dict[str, Any], steps: int) -> Result:
        """Score a policy, keep it if it is the best, and note how far the run has come."""
        run, scenario = self._run, self._run.scenario
        record = {"algorithm": run.algorithm, "seed": run.seed, "steps": steps, "pool": run.pool}
        record |= {"command": run.command, "scenario": describe(scenario), "rabs-gym": __version__}
        header = network | {
            "name": f"{run.algorithm}:{scenario.name}",
            "top_k": scenario.top_k,
            "forecast": scenario.forecast,
            "masked": run.algorithm == "maskable-ppo",
            "training": record,
        }
        if run.interface.local:
            header, weights = header | {"local": True}, weights | run.convention
        agent = Agent(header, weights)
        result = self._validate(agent)
        if self.score is None or agent.training["validation_score"] >= self.score:
            self._best = agent
        reached = {"steps": steps, "steps_asked": run.steps, "hyperparameters": run.hyperparameters}
        best = self._best or agent
        best.training |= self._seen | {"run": reached}
        best.save(run.agent_path)
        return result

    def _validate(self, agent: Agent) -> Result:
        result = evaluate(agent, self._run.scenario, instances=self._instances)
        agent.training["validation_score"] = result.score
        return result

"""Scores the baselines, the shipped agents and the trained learners on the test suites."""

from collections.abc import Callable, Sequence
from pathlib import Path

from rabs_gym.agents import load_agent
from rabs_gym.agents.training.best_agent import validation_instances
from rabs_gym.baselines import Result, evaluate, load_results, save_results
from rabs_gym.baselines.scoring.evaluation import Contender, Runner
from rabs_gym.baselines.scoring.leaderboard import best_rule
from rabs_gym.baselines.scoring.registry import default_baselines
from rabs_gym.baselines.scoring.resume import ResumableRun
from rabs_gym.baselines.scoring.task import Task
from rabs_gym.support.workers import Workers
from reference.learners import NAMES, Budget, Learner, as_flags
from reference.rows import SHIPPED, Row, Training, row_of


def baseline_results(
    scenario: str, folder: Path, workers: Workers, progress: Callable[[int, int], None]
) -> list[Result]:
    """Return the baselines' results on the test suite. The folder keeps them."""
    path = folder / f"{scenario}-baselines.json"
    if not path.exists():
        task = Task.of(scenario).on_suite("test")
        baselines = [
            Contender(each, name=each, key=each) for each in default_baselines(task.scenario)
        ]
        run = ResumableRun(Runner(baselines, task))
        save_results(run.finish(workers, progress), path)
        run.delete()
    return load_results(path)


def baseline_rows(scenario: str, baselines: Sequence[Result]) -> list[Row]:
    """Return a row for the shipped agent, and one for each baseline."""
    named = {SHIPPED: evaluate(load_agent(scenario), scenario)}
    named |= {each.policy: each for each in baselines}
    return [row_of(name, [each], best_rule(baselines), None) for name, each in named.items()]


def learner_row(learner: Learner, folder: Path, budget: Budget, rule: Result) -> Row:
    """Score the agent that each seed's run chose on the validation suite."""
    runs = learner.final_runs(folder, budget)
    agents, scenario = [load_agent(run.agent_path) for run in runs], runs[0].scenario
    rounds = zip(*(agent.training["validation_curve"] for agent in agents), strict=True)
    tried = zip(learner.candidates, learner.tuning_scores(folder, budget), strict=True)
    command = learner.command(learner.chosen(folder, budget), budget.steps)
    validated = evaluate(rule.policy, scenario, instances=validation_instances(scenario))
    training = Training(
        steps=budget.steps,
        reward="shaped",
        command=f"{command} --seeds {budget.seeds}",
        tuning="; ".join(f"{as_flags(each) or 'defaults'}: {score:.3f}" for each, score in tried),
        curve=[[points[0][0], *(score for _, score in points)] for points in rounds],
        rule_on_validation=validated.score,
    )
    results = [evaluate(agent, scenario) for agent in agents]
    return row_of(NAMES[learner.key], results, rule, training)

"""Says in words which hours of a trace are for training, validation and testing."""

from rabs_gym.problem.scenarios.scenario import Scenario
from rabs_gym.problem.trace import Trace, local_times
from rabs_gym.problem.traffic.windows import split_hours
from rabs_gym.support.wording import counted


def describe_parts(scenario: Scenario) -> str:
    """Return a line for each part of the scenario's trace; no text for any other traffic."""
    trace = scenario.traffic
    if not isinstance(trace, Trace):
        return ""
    parts, lines = split_hours(len(trace.traffic), scenario.horizon), []
    for name, hours in parts.items():
        if not hours:
            text = "none, since the trace is shorter than two episodes"
        else:
            text = f"{_time_of(trace, hours[0])} to {_time_of(trace, hours[-1])}"
            text += f" ({counted(len(hours), 'hour')}"
            if name != "train":
                text += f", {counted(len(hours) // scenario.horizon, 'episode')}"
            text += ")"
        if name == "validation" and hours == parts["train"]:
            text += ", the training part again, since the trace is shorter than three episodes"
        lines.append(f"{'Training' if name == 'train' else name.capitalize()} part: {text}")
    return "\n".join(lines)


def _time_of(trace: Trace, row: int) -> str:
    """Return the local time at which a row begins, or its number if the trace has no dates."""
    if trace.start is None:
        return f"hour {row:,}"
    return f"{local_times(trace, [row])[0]:%Y-%m-%d %H:%M}"

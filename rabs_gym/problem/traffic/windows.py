"""How a trace is cut into episodes for training, validation and testing."""

from rabs_gym.problem.trace import Trace
from rabs_gym.problem.traffic.synthetic import Rng
from rabs_gym.support.checks import Floats
from rabs_gym.support.errors import RabsError


def split_hours(hour_count: int, horizon: int) -> dict[str, range]:
    """Return the hours of each part: the first 60% train, 15% validate and the last 25% test.

    A part grows to one horizon if it must. A trace under three horizons validates on its
    training part, and one under two horizons has no test part.
    """
    if hour_count < horizon:
        raise RabsError(
            f"The trace has {hour_count} hours, fewer than the horizon of {horizon}. "
            f"Set the horizon to {hour_count} or less."
        )
    test = max(horizon, hour_count // 4) if hour_count >= 2 * horizon else 0
    validation = max(horizon, hour_count * 15 // 100) if hour_count >= 3 * horizon else 0
    train = range(hour_count - test - validation)
    return {
        "train": train,
        "validation": range(len(train), hour_count - test) or train,
        "test": range(hour_count - test, hour_count),
    }


def disjoint_starts(hour_count: int, horizon: int, split: str) -> range:
    """Return the starts of windows that share no hour, so that each is a separate observation."""
    part = split_hours(hour_count, horizon)[split]
    if not part:
        raise RabsError(
            f"The trace has {hour_count} hours, too few to hold out a test window of {horizon}. "
            f"Use a longer trace, or a horizon of at most {hour_count // 2}."
        )
    return range(part.start, part.stop - horizon + 1, horizon)


class TraceTraffic:
    """Draws windows of the training part of a trace, starting at any hour."""

    def __init__(self, trace: Trace, horizon: int) -> None:
        train = split_hours(len(trace.traffic), horizon)["train"]
        self._trace = trace
        self._start_count = len(train) - horizon + 1
        # With nothing held out, an episode is most of the trace, and a mean would give it away.
        self.known_hours = trace.traffic[: len(train) if len(train) < len(trace.traffic) else 1]
        self.scale = float(self.known_hours.max(axis=1).mean()) or 1.0

    def draw(self, rng: Rng, traffic: Floats) -> Floats:
        start = int(rng.random() * self._start_count)
        window = slice(start, start + len(traffic))
        traffic[:] = self._trace.traffic[window]
        return self._trace.hours[window].astype(float)

"""Traffic from a user's own code."""

import contextlib
import hashlib
import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from rabs_gym.problem.instance import checked_traffic, default_hours
from rabs_gym.problem.layout import demand_points, same_layout
from rabs_gym.problem.traffic.synthetic import Rng
from rabs_gym.support.checks import Floats
from rabs_gym.support.errors import RabsError, blame, notice
from rabs_gym.support.imports import imported

if TYPE_CHECKING:
    from rabs_gym.problem.scenarios.scenario import Scenario

TrafficModel = Callable[[np.random.Generator, Floats, int], ArrayLike]

_SAMPLES, _FEWEST_SAMPLES, _MOST_SAMPLED_VALUES = 64, 4, 2_000_000


class OwnTraffic(ABC):
    """Traffic from a user's code, which is known only by its text and a few training draws."""

    name: str
    shape: tuple[int, int]

    @abstractmethod
    def draw(self, rng: Rng, traffic: Floats) -> Floats: ...

    @abstractmethod
    def _code(self) -> object: ...

    @property
    def scale(self) -> float:
        return self._sampled[0]

    @property
    def digest(self) -> str:
        """A checksum that changes with the code's text, and with anything that alters its draws."""
        return self._sampled[1]

    def has_changed(self) -> bool:
        """Return whether the code now draws other traffic than gave `scale` and `digest`."""
        return "_sampled" in vars(self) and self._sample()[1] != self.digest

    def notice_repeats(self) -> None:
        """Give a notice if different seeds draw the same traffic."""
        _, _, *counts = self._sampled  # A scenario from an older pickle has no counts.
        if counts and counts[0] < counts[1]:
            different = "the same traffic" if counts[0] == 1 else f"only {counts[0]} instances"
            notice(
                f"The traffic model {self.name} drew {different} from {counts[1]} seeds. So a "
                "policy is tested on traffic that it was trained on, and its score is too high and "
                "too certain. Draw each episode anew from rng, or give recorded traffic as a trace."
            )

    @cached_property
    def _sampled(self) -> tuple[float, str, int, int]:
        if not np.array_equal(self._draw_sample(0), self._draw_sample(0)):
            raise RabsError(
                f"The traffic model {self.name} drew different traffic from one seed, so scores "
                "would not compare. Take all its randomness from rng, and keep no state."
            )
        return self._sample()

    def _sample(self) -> tuple[float, str, int, int]:
        """Return the scale, the digest, and the numbers of different draws and of all draws."""
        digest, best, different = hashlib.sha256(self._text.encode()), [], set()
        fitting = _MOST_SAMPLED_VALUES // (self.shape[0] * self.shape[1])
        for index in range(int(np.clip(fitting, _FEWEST_SAMPLES, _SAMPLES))):
            traffic = self._draw_sample(index)
            best.append(traffic.max(axis=1).mean())
            # The last bits differ between processors.
            coarse = (traffic.view(np.uint64) >> np.uint64(28)).tobytes()
            digest.update(coarse)
            different.add(hash(coarse))
        return float(np.mean(best)) or 1.0, digest.hexdigest(), len(different), len(best)

    def _draw_sample(self, index: int) -> Floats:
        traffic = np.empty(self.shape)
        self.draw(np.random.default_rng(np.random.SeedSequence(index, spawn_key=(3,))), traffic)
        return traffic

    @cached_property
    def _text(self) -> str:
        """The code's source. It is read once, since editing its file does not change what runs."""
        code = getattr(self._code(), "func", self._code())
        with contextlib.suppress(OSError, TypeError):  # Code typed at a prompt has no text.
            return inspect.getsource(code if inspect.isroutine(code) else type(code))
        return ""


class FunctionTraffic(OwnTraffic):
    """Draws from `model(rng, sites_m, horizon)`, given as it is or as "module:name"."""

    def __init__(self, model: TrafficModel | str, sites: Floats, horizon: int) -> None:
        self.name, self.shape = model_name(model), (horizon, len(sites))
        self._given, self._sites, self._hours = model, sites, default_hours(horizon)
        _ = self._sampled  # A bad model fails here, not at the first reset.

    @cached_property
    def _model(self) -> TrafficModel:
        given = self._given
        return imported(given, "traffic model") if isinstance(given, str) else given

    def draw(self, rng: Rng, traffic: Floats) -> Floats:
        if isinstance(rng, np.random.RandomState):  # A suite's. The model gets one interface.
            rng = np.random.Generator(np.random.MT19937(rng.randint(2**32, size=4, dtype="u4")))
        model = self._model
        try:
            drawn = model(rng, self._sites.copy(), len(traffic))
        except Exception as error:
            raise RabsError(
                f"The traffic model {self.name}(rng, sites_m, horizon) raised {blame(error)}"
            ) from error
        try:
            traffic[:] = checked_traffic(drawn, len(self._sites), len(traffic))
        except RabsError as error:
            raise RabsError(f"The traffic model {self.name} gave a bad array: {error}") from None
        return self._hours

    def _code(self) -> object:
        return self._model

    def __getstate__(self) -> dict[str, object]:
        return {key: value for key, value in vars(self).items() if key != "_model"}


class SubclassTraffic(OwnTraffic):
    """Draws from a subclass of `Scenario` that overrides `draw`."""

    def __init__(self, scenario: "Scenario") -> None:
        self.name = f"{type(scenario).__name__}.draw"
        self.shape, self._scenario = (scenario.horizon, len(demand_points(scenario))), scenario

    def draw(self, rng: Rng, traffic: Floats) -> Floats:
        instance = self._scenario.draw(rng)
        if not hasattr(instance, "hours") or not same_layout(instance, self._scenario):
            raise RabsError(
                f"{self.name} must return an Instance that differs from its scenario in traffic "
                'and hours alone. Play any other with reset(options={"instance": ...}).'
            )
        traffic[:] = instance.traffic
        return instance.hours

    def _code(self) -> object:
        return self._scenario


def model_name(model: object) -> str:
    """Return a model's name without its module, which differs between a script and its workers."""
    if isinstance(model, str):
        return model.partition(":")[2]
    model = getattr(model, "func", model)
    return getattr(model, "__name__", type(model).__name__)

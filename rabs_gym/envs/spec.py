"""An env's spec as JSON, whatever objects the env was made from."""

import json
import sys
from dataclasses import asdict, fields
from enum import Enum
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec

from rabs_gym.data import Trace
from rabs_gym.problem.scenarios.builder import KEYWORDS, make_scenario
from rabs_gym.problem.scenarios.scenario import Scenario, is_own_model
from rabs_gym.support.errors import RabsError


class _ObjectSpec(EnvSpec):
    """Keeps the objects, and spells them out only when asked: a city's trace is large."""

    default_scenario = "paper"

    def to_json(self) -> str:
        given = {"scenario": self.default_scenario} | self.kwargs
        ours = {key: value for key, value in given.items() if key in ("scenario", *KEYWORDS)}
        others = {key: _plain(value) for key, value in given.items() if key not in ours}
        plain = EnvSpec(**_arguments(self))
        plain.kwargs = scenario_keywords(make_scenario(**ours)) | others
        return plain.to_json()


def serialisable(spec: EnvSpec | None, default_scenario: str) -> EnvSpec | None:
    try:
        json.dumps(spec and spec.kwargs)
    except TypeError:
        spec = _ObjectSpec(**_arguments(spec))
        spec.default_scenario = default_scenario
    return spec


def scenario_keywords(scenario: Scenario) -> dict[str, Any]:
    """JSON values from which `make_scenario` builds the same scenario, with no file."""
    if type(scenario) is not Scenario:
        raise RabsError(
            f"JSON cannot hold a {type(scenario).__name__}. Give its traffic as a model: "
            'traffic="module:name".'
        )
    keywords = {field.name: _plain(getattr(scenario, field.name)) for field in fields(scenario)}
    del keywords["energy"]
    traffic = scenario.traffic
    if isinstance(traffic, Trace):
        keywords["traffic"] = {key: _plain(value) for key, value in vars(traffic).items()}
    elif callable(traffic):
        keywords["traffic"] = _import_name(traffic)
    if isinstance(traffic, Trace) or is_own_model(traffic):
        del keywords["sigma"]
    return keywords | asdict(scenario.energy)


def _import_name(model: Any) -> str:
    module, name = getattr(model, "__module__", ""), getattr(model, "__name__", "")
    if getattr(sys.modules.get(module), name, None) is not model:
        raise RabsError(
            f"JSON cannot hold the traffic model {model!r}. Define it at the top of a module, or "
            'give it as traffic="module:name".'
        )
    return f"{module}:{name}"


def _arguments(spec: Any) -> dict[str, Any]:
    return {field.name: getattr(spec, field.name) for field in fields(spec) if field.init}


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return value.value if isinstance(value, Enum) else value

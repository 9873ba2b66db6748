"""Converts scenarios and `EnvSpec`s to JSON, even if they were made from arrays or objects."""

import json
from dataclasses import fields
from enum import Enum
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec

from rabs_gym.problem.scenarios.builder import KEYWORDS, make_scenario
from rabs_gym.problem.scenarios.scenario import Scenario, is_own_model
from rabs_gym.problem.settings import stated
from rabs_gym.problem.trace import Trace
from rabs_gym.support.errors import RabsError
from rabs_gym.support.imports import already_imported


class _ObjectSpec(EnvSpec):
    """Keeps the objects, and spells them out only when asked: a city's trace is large."""

    default_scenario = "paper"

    def to_json(self) -> str:
        given = {"scenario": self.default_scenario} | self.kwargs
        ours = {key: value for key, value in given.items() if key in ("scenario", *KEYWORDS)}
        others = {key: _plain(value) for key, value in given.items() if key not in ours}
        plain = EnvSpec(**_arguments(self))
        mix = ours.pop("scenario")
        first, *more = mix if isinstance(mix, list | tuple) else [mix]
        if more:
            raise RabsError("JSON holds several scenarios only as names or TOML files, in text.")
        plain.kwargs = scenario_keywords(make_scenario(first, **ours)) | others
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
    traffic: Any = scenario.traffic
    if isinstance(traffic, Trace):
        traffic = {each.name: _plain(getattr(traffic, each.name)) for each in fields(Trace)}
    elif callable(traffic) and not (traffic := import_name(traffic)):
        raise RabsError(
            f"JSON cannot hold the traffic model {scenario.traffic!r}. Define it at the top of a "
            'module, or give it as traffic="module:name".'
        )
    return keywords_but_traffic(scenario) | {"traffic": traffic}


def keywords_but_traffic(scenario: Scenario) -> dict[str, Any]:
    left_out = {"energy", "traffic"}
    if isinstance(scenario.traffic, Trace) or is_own_model(scenario.traffic):
        left_out.add("sigma")
    settings = stated(scenario, Scenario, always=("fleet", "link_m")) | stated(scenario.energy)
    return {name: _plain(value) for name, value in settings.items() if name not in left_out}


def import_name(model: Any) -> str | None:
    """The "module:name" of a traffic model, if it has one."""
    if isinstance(model, str):
        return model
    name = f"{getattr(model, '__module__', '')}:{getattr(model, '__name__', '')}"
    return name if already_imported(name) is model else None


def _arguments(spec: Any) -> dict[str, Any]:
    return {field.name: getattr(spec, field.name) for field in fields(spec) if field.init}


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return value.value if isinstance(value, Enum) else value

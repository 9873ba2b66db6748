"""From a Stable-Baselines3 model to an agent of plain arrays."""

from pathlib import Path
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from rabs_gym.agents.inference.agent import Agent, agent_from
from rabs_gym.agents.inference.layers import ACTIVATIONS, LSTM
from rabs_gym.baselines.players.user_policy import sb3_is_masked
from rabs_gym.baselines.scoring.sb3_training import (
    check_unwrapped,
    is_sb3_model,
    sb3_interface,
    sb3_normalizer,
)
from rabs_gym.baselines.scoring.unseen import model_record
from rabs_gym.support.errors import RabsError
from rabs_gym.support.files import PathLike
from rabs_gym.wrappers import mask_form

_NOT_PLAIN = (
    "export_agent takes a PPO, MaskablePPO, A2C or DQN model with an MlpPolicy of Tanh or ReLU "
    "layers, or a scorer_policy, or RecurrentPPO with one LSTM layer. Score any other policy by "
    "passing it to evaluate as it is."
)
_MASK_OUTSIDE = (
    "This one has the mask in its observation. To train one that can be exported, leave out "
    'MaskInObservation, or use parallel_env(mask_in="info").'
)


def export_agent(model: Any, path: PathLike, *, vec_normalize: Any = None) -> Agent:
    """Save a PPO, MaskablePPO, RecurrentPPO, A2C or DQN model as an agent, and return it.

    Its policy is an `MlpPolicy`, an `MlpLstmPolicy` with one LSTM layer, or a `scorer_policy`.
    The agent takes the model's deterministic actions. Give `vec_normalize` for a model that was
    loaded without its env.
    """
    if not is_sb3_model(model):
        raise RabsError(_NOT_PLAIN)
    # Wrappers come first: with them, `evaluate` does not take the model as it is either.
    interface = sb3_interface(model)
    check_unwrapped(model)
    if interface.central_fleet_size:
        raise RabsError(
            "An agent steers one RABS. Score this with evaluate(model, scenario, central=True)."
        )
    network, weights = network_of(model)
    settings = {"top_k": interface.top_k, "forecast": interface.forecast}
    settings |= {"local": True} if interface.local else {}
    normalizer = sb3_normalizer(model, vec_normalize)
    if normalizer is not None and normalizer.norm_obs:
        if network["network"] == "scorer":
            raise RabsError("The scorer reads observations as they are. Drop vec_normalize.")
        weights["obs.mean"] = normalizer.obs_rms.mean.copy()
        weights["obs.std"] = np.sqrt(normalizer.obs_rms.var + normalizer.epsilon)
        weights["obs.clip"] = np.array(normalizer.clip_obs)
    header = (
        settings
        | network
        | {
            "name": Path(path).stem,
            "masked": sb3_is_masked(model),
            "training": {
                "algorithm": type(model).__name__,
                "seed": model.seed,
                "steps": model.num_timesteps,
                **model_record(model),
            },
        }
    )
    agent = agent_from(header, weights)
    agent.save(path)
    return agent


def network_of(model: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    """What an agent's header says of the network that picks the model's actions, and its arrays."""
    if acting_scorer := getattr(getattr(model, "policy", None), "acting_scorer", None):
        return {"network": "scorer"}, _arrays(acting_scorer(), "")
    layers = _layers(model)
    weights: dict[str, Any] = {}
    for index, layer in enumerate(layers):
        weights |= _arrays(layer, f"{index}.")
    network = {"network": "mlp", "layers": [type(layer).__name__ for layer in layers]}
    if lstm := getattr(model.policy, "lstm_actor", None):
        return network | {"memory": True}, weights | _arrays(lstm, LSTM)
    return network, weights


def _arrays(module: Any, prefix: str) -> dict[str, Any]:
    return {
        prefix + name: each.detach().cpu().numpy().copy()
        for name, each in module.named_parameters()
    }


def _layers(model: Any) -> list[Any]:
    policy: Any = getattr(model, "policy", None)
    owner = getattr(policy, "q_net", policy)
    lstm = getattr(policy, "lstm_actor", None)  # A plain one has two matrices and two biases.
    plain = (
        is_sb3_model(model)
        and isinstance(model.observation_space, Box)
        and type(getattr(owner, "features_extractor", None)).__name__ == "FlattenExtractor"
        and (lstm is None or (lstm.num_layers == 1 and len(list(lstm.parameters())) == 4))
    )
    layers = []
    if plain and hasattr(owner, "q_net"):
        layers = list(owner.q_net)
    elif plain and hasattr(getattr(policy, "mlp_extractor", None), "policy_net"):
        layers = [*policy.mlp_extractor.policy_net, policy.action_net]
    if not layers or any(type(each).__name__ not in ("Linear", *ACTIVATIONS) for each in layers):
        if is_sb3_model(model) and mask_form(model.observation_space):
            raise RabsError(f"{_NOT_PLAIN} {_MASK_OUTSIDE}")
        raise RabsError(_NOT_PLAIN)
    return layers

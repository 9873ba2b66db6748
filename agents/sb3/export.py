"""From a Stable-Baselines3 model to an agent of plain arrays."""

from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from gymnasium.spaces import Box

from rabs_gym.agents.inference.agent import Agent, agent_from, header_of
from rabs_gym.agents.inference.networks import ACTIVATIONS, LSTM
from rabs_gym.agents.sb3.model import Sb3Model
from rabs_gym.baselines.players.user_policy import Predictor, is_sb3_model
from rabs_gym.baselines.scoring.unseen import combined_record
from rabs_gym.support.errors import RabsError
from rabs_gym.support.files import PathLike
from rabs_gym.wrappers.mask import mask_form

if TYPE_CHECKING:
    from stable_baselines3.common.base_class import BaseAlgorithm
    from torch.nn import Module

_NOT_PLAIN = (
    "export_agent takes a PPO, MaskablePPO, A2C or DQN model with an MlpPolicy of Tanh or ReLU "
    "layers, or a scorer_policy, or RecurrentPPO with one LSTM layer. Score any other policy by "
    "passing it to evaluate as it is."
)
_MASK_OUTSIDE = (
    "This one has the mask in its observation. To train one that can be exported, leave out "
    'MaskInObservation, or use parallel_env(mask_in="info").'
)


def export_agent(model: Predictor, path: PathLike, *, vec_normalize: object = None) -> Agent:
    """Save a PPO, MaskablePPO, RecurrentPPO, A2C or DQN model as an agent, and return it.

    Its policy is an `MlpPolicy`, an `MlpLstmPolicy` with one LSTM layer, or a `scorer_policy`.
    The agent takes the model's deterministic actions. Give `vec_normalize` for a model that was
    loaded without its env.
    """
    if not is_sb3_model(model):
        raise RabsError(_NOT_PLAIN)
    # Wrappers come first: with them, `evaluate` does not take the model as it is either.
    known = Sb3Model(model)
    interface = known.interface()
    known.check_unwrapped()
    if interface.central_fleet_size:
        raise RabsError(
            "An agent steers one RABS. Score this with evaluate(model, scenario, central=True)."
        )
    network, weights = network_of(model)
    normalizer = known.normalizer(vec_normalize)
    if normalizer is not None and normalizer.norm_obs:
        if network["network"] == "scorer":
            raise RabsError("The scorer reads observations as they are. Drop vec_normalize.")
        assert not isinstance(normalizer.obs_rms, dict)  # `network_of` has refused a dict space.
        weights["obs.mean"] = normalizer.obs_rms.mean.copy()
        weights["obs.std"] = np.sqrt(normalizer.obs_rms.var + normalizer.epsilon)
        weights["obs.clip"] = np.array(normalizer.clip_obs)
    trained = cast("BaseAlgorithm", model)
    training: dict[str, object] = {"algorithm": type(model).__name__, "seed": trained.seed}
    training |= {"steps": trained.num_timesteps} | combined_record(known.training_scenarios())
    about = {"name": Path(path).stem, "masked": known.is_masked, "training": training}
    agent = agent_from(header_of(interface) | network | about, weights)
    agent.save(path)
    return agent


def network_of(model: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the header's entries and the arrays of the network that picks a model's actions."""
    policy = getattr(model, "policy", None)
    if acting_scorer := getattr(policy, "acting_scorer", None):
        return {"network": "scorer"}, _arrays(acting_scorer(), "")
    if rows := getattr(getattr(policy, "mlp_extractor", None), "rows", None):
        return {"network": "rows"}, _arrays(rows, "")
    layers = _layers(model)
    weights: dict[str, Any] = {}
    for index, layer in enumerate(layers):
        weights |= _arrays(layer, f"{index}.")
    network = {"network": "mlp", "layers": [type(layer).__name__ for layer in layers]}
    if lstm := getattr(model.policy, "lstm_actor", None):
        return network | {"memory": True}, weights | _arrays(lstm, LSTM)
    return network, weights


def _arrays(module: "Module", prefix: str) -> dict[str, np.ndarray]:
    return {
        prefix + name: each.detach().cpu().numpy().copy()
        for name, each in module.named_parameters()
    }


def _layers(model: Predictor) -> list["Module"]:
    policy: Any = getattr(model, "policy", None)
    owner = getattr(policy, "q_net", policy)
    lstm = getattr(policy, "lstm_actor", None)  # A plain one has two matrices and two biases.
    plain = (
        isinstance(model.observation_space, Box)
        and type(getattr(owner, "features_extractor", None)).__name__ == "FlattenExtractor"
        and (lstm is None or (lstm.num_layers == 1 and len(list(lstm.parameters())) == 4))
    )
    layers = []
    if plain and hasattr(owner, "q_net"):
        layers = list(owner.q_net)
    elif plain and hasattr(getattr(policy, "mlp_extractor", None), "policy_net"):
        layers = [*policy.mlp_extractor.policy_net, policy.action_net]
    if not layers or any(type(each).__name__ not in ("Linear", *ACTIVATIONS) for each in layers):
        if mask_form(model.observation_space):
            raise RabsError(f"{_NOT_PLAIN} {_MASK_OUTSIDE}")
        raise RabsError(_NOT_PLAIN)
    return layers

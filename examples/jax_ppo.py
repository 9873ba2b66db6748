"""Masked PPO in one file of JAX, which trains several seeds side by side with `vmap`.

Needs the `jax` extra. The whole run is one compiled function, so it prints only at the end. Each
log line has the env steps so far, and each seed's mean return in that rollout.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import click
import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

import rabs_gym
from rabs_gym.baselines import evaluate

Tree = Any  # Nested arrays, such as a network's weights.


@dataclass(frozen=True)
class Settings:
    steps: int = 2_000_000  # Env steps to train each seed for.
    num_envs: int = 128  # A rollout is one whole episode of each.
    passes: int = 3  # Over each rollout.
    minibatches: int = 8  # In each pass. It must divide `num_envs`.
    learning_rate: float = 3e-3  # At the start; it falls linearly to 0.
    gae_lambda: float = 0.3  # There is no gamma: the score is an undiscounted sum.
    clip: float = 0.2  # How far an update may move an action's probability, as a ratio.
    entropy_bonus: float = 0.003
    max_grad_norm: float = 0.5


class Rollout(NamedTuple):
    obs: Array
    mask: Array
    action: Array
    log_prob: Array
    value: Array
    reward: Array


class ActorCritic(nn.Module):
    @nn.compact
    def __call__(self, obs: Array, mask: Array) -> tuple[Array, Array]:
        """Return the log-probability of each action, and the value."""
        actor, critic = (
            nn.Sequential([nn.Dense(64), nn.tanh, nn.Dense(64), nn.tanh, nn.Dense(out)])
            for out in (mask.shape[-1], 1)
        )
        # What is still to be served shrinks with the time left, and to 0 at the end.
        value = critic(obs)[..., 0] * 10 * obs[..., 0]
        return nn.log_softmax(jnp.where(mask, actor(obs), -1e9)), value


NET = ActorCritic()


def chosen(log_probs: Array, action: Array) -> Array:
    return jnp.take_along_axis(log_probs, action[..., None], axis=-1)[..., 0]


def advantages(rollout: Rollout, gae_lambda: float) -> Array:
    """Return generalised advantage estimates. Nothing follows the last step of a rollout."""

    def back(later: Array, step: Rollout) -> tuple[Array, Array]:
        gain = step.reward + later - step.value
        return step.value + gae_lambda * gain, gain

    return jax.lax.scan(back, jnp.zeros_like(rollout.value[0]), rollout, reverse=True)[1]


def loss(weights: Tree, seen: Rollout, gains: Array, settings: Settings) -> Array:
    log_probs, value = NET.apply(weights, seen.obs, seen.mask)
    value_loss = jnp.mean((value - seen.value - gains) ** 2)
    gains = (gains - gains.mean()) / (gains.std() + 1e-8)
    ratio = jnp.exp(chosen(log_probs, seen.action) - seen.log_prob)
    clipped = ratio.clip(1 - settings.clip, 1 + settings.clip)
    objective = jnp.minimum(ratio * gains, clipped * gains).mean()
    entropy = -(jnp.exp(log_probs) * log_probs).sum(axis=-1).mean()
    return value_loss / 2 - objective - settings.entropy_bonus * entropy


def train(env: Any, horizon: int, settings: Settings, key: Array, params: Tree) -> Tree:
    """Train one seed. Return its weights, and the mean return of each rollout."""
    reset, step = jax.vmap(env.reset, (0, None)), jax.vmap(env.step, (0, 0, 0, None))
    updates = max(settings.steps // (settings.num_envs * horizon), 1)
    descents = updates * settings.passes * settings.minibatches
    optimizer = optax.chain(
        optax.clip_by_global_norm(settings.max_grad_norm),
        optax.adam(optax.linear_schedule(settings.learning_rate, 0, descents)),
    )

    def act(weights: Tree, envs: Tree, key: Array) -> tuple[Tree, Rollout]:
        (obs, state), keys = envs, jax.random.split(key, 1 + settings.num_envs)
        log_probs, value = NET.apply(weights, obs, state.action_mask)
        action = jax.random.categorical(keys[0], log_probs)
        next_obs, next_state, reward, *_ = step(keys[1:], state, action, params)
        taken = Rollout(obs, state.action_mask, action, chosen(log_probs, action), value, reward)
        return (next_obs, next_state), taken

    def descend(batch: Tree, learner: Tree, rows: Array) -> tuple[Tree, None]:
        weights, moments = learner
        gradient = jax.grad(loss)(weights, *jax.tree.map(lambda x: x[rows], batch), settings)
        change, moments = optimizer.update(gradient, moments)
        return (optax.apply_updates(weights, change), moments), None

    def update(carry: Tree, key: Array) -> tuple[Tree, Array]:
        (learner, envs), (act_key, order_key) = carry, jax.random.split(key)
        keys = jax.random.split(act_key, horizon)
        envs, rollout = jax.lax.scan(partial(act, learner[0]), envs, keys)
        batch = rollout, advantages(rollout, settings.gae_lambda)
        batch = jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:]), batch)
        rows = jnp.tile(jnp.arange(len(batch[1])), (settings.passes, 1))
        rows = jax.random.permutation(order_key, rows, axis=1, independent=True)
        rows = rows.reshape(settings.passes * settings.minibatches, -1)
        learner, _ = jax.lax.scan(partial(descend, batch), learner, rows)
        return (learner, envs), rollout.reward.sum(axis=0).mean()

    env_key, net_key, run_key = jax.random.split(key, 3)
    obs, state = reset(jax.random.split(env_key, settings.num_envs), params)
    weights = NET.init(net_key, obs, state.action_mask)
    first = (weights, optimizer.init(weights)), (obs, state)
    ((weights, _), _), returns = jax.lax.scan(update, first, jax.random.split(run_key, updates))
    return weights, returns


@jax.jit
def best_actions(weights: Tree, obs: Array, mask: Array) -> Array:
    return NET.apply(weights, obs, mask)[0].argmax(axis=-1)


@click.command(help=__doc__, context_settings={"show_default": True})
@click.option("--scenario", default="paper", help="A name or a TOML file.")
@click.option("--steps", default=Settings.steps, help="Env steps to train each seed for.")
@click.option("--seeds", default=3, type=click.IntRange(1), help="How many networks to train.")
@click.option("--pool", default=4096, help="How many training instances to draw.")
@click.option("--split", default="test", type=click.Choice(["test", "validation"]))
@click.option("--episodes", type=int, help="Score on only this many instances of the split.")
def main(
    scenario: str, steps: int, seeds: int, pool: int, split: str, episodes: int | None
) -> None:
    settings = Settings(steps=steps)
    env, params = rabs_gym.gymnax_env(scenario, pool=pool)
    horizon = params.max_steps_in_episode
    # `params` is an argument, so that its tables are not compiled into the code.
    train_all = jax.jit(jax.vmap(partial(train, env, horizon, settings), (0, None)))
    keys = jax.random.split(jax.random.key(0), seeds)
    weights, returns = jax.device_get(train_all(keys, params))
    for update in range(0, returns.shape[1], 50):
        so_far = (update + 1) * settings.num_envs * horizon
        print(f"{so_far:>9,} steps  returns", *(f"{each:.2f}" for each in returns[:, update]))

    scores = []
    for seed in range(seeds):
        policy = partial(best_actions, jax.tree.map(lambda x, i=seed: x[i], weights))
        result = evaluate(policy, scenario, batched=True, split=split, episodes=episodes)
        scores.append(result.score)
        print(f"seed {seed}: {result.score:.3f}")
    print(f"{split} score: {np.mean(scores):.3f}")


if __name__ == "__main__":
    main()

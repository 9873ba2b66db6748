"""Speed and memory of the envs, each beside its yardstick in the same run.

Actions are random and resets are included. The two sides of a ratio take turns, in many short
rounds that are added up, or in a few long ones of which the best counts.
Needs the `train` extra and mobile-env. The part `jitted` needs only the `jax` extra, which has an
environment of its own, so it runs only when it is named.
"""

import gc
import resource
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

import rabs_gym

ENVS, HORIZON, SITES = 1024, 48, 121
ENV_ID = "rabs_gym:RabsEnv-v0"


def single_step_s(env: gym.Env[Any, Any], steps: int) -> float:
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(steps)]
    env.reset(seed=0)
    began = time.perf_counter()
    for action in actions:
        _, _, terminated, truncated, _ = env.step(action)
        if terminated or truncated:
            env.reset()
    return (time.perf_counter() - began) / steps


def vector_s(envs: Any, steps: int) -> float:
    envs.action_space.seed(0)
    actions = [envs.action_space.sample() for _ in range(49)]
    began = time.perf_counter()
    for step in range(steps):
        envs.step(actions[step % len(actions)])
    return time.perf_counter() - began


def started(env_id: str, count: int, **keywords: Any) -> Any:
    envs = gym.make_vec(env_id, count, **keywords)
    envs.reset(seed=0)
    return envs


def best(*timers: Callable[[], float], rounds: int = 5) -> list[float]:
    return np.min([[timer() for timer in timers] for _ in range(rounds)], axis=0).tolist()


def mean(*timers: Callable[[], float], rounds: int) -> list[float]:
    """The first round loads the compiled code, and does not count."""
    return np.mean([[timer() for timer in timers] for _ in range(rounds + 1)][1:], axis=0).tolist()


def single() -> None:
    ids = {ENV_ID: 4800, "CartPole-v1": 4800, "mobile_env:mobile-small-central-v0": 20}
    ours, cartpole, mobile = mean(
        *(partial(single_step_s, gym.make(i), n) for i, n in ids.items()), rounds=100
    )
    print(f"single env: {1 / ours:,.0f} steps/s")
    print(f"  {cartpole / ours:.2f} x CartPole-v1 ({1 / cartpole:,.0f} steps/s)")
    print(f"  {mobile / ours:,.0f} x mobile-env, small central ({1 / mobile:,.0f} steps/s)")


def pooled() -> None:
    steps = 8 * (HORIZON + 1)
    both = started(ENV_ID, ENVS, pool=ENVS), started("CartPole-v1", ENVS)
    timers = [partial(vector_s, envs, steps) for envs in both]
    ours, cartpole = (ENVS * steps / seconds for seconds in mean(*timers, rounds=64))
    print(f"{ENVS} envs, pool={ENVS}: {ours:,.0f} steps/s")
    print(f"  {ours / cartpole:.2f} x CartPole's native vector env ({cartpole:,.0f} steps/s)")


def mixed() -> None:
    """Eight scenarios against one. Their pools together are as large as its pool."""
    mix = [
        rabs_gym.make_scenario(sigma=0.8 + 0.1 * i, battery_j=200_000 + 30_000 * i)
        for i in range(8)
    ]
    for pool, steps in ((ENVS, 8 * (HORIZON + 1)), (None, HORIZON + 1)):
        both = (
            started(ENV_ID, ENVS, scenario=mix, pool=pool and pool // len(mix)),
            started(ENV_ID, ENVS, pool=pool),
        )
        timers = [partial(vector_s, envs, steps) for envs in both]
        ours, one = (ENVS * steps / seconds for seconds in mean(*timers, rounds=20))
        print(f"{ENVS} envs of {len(mix)} scenarios, pool={pool} in all: {ours:,.0f} steps/s")
        print(f"  {ours / one:.2f} x one scenario ({one:,.0f} steps/s)")


def jitted() -> None:
    import jax

    steps = 8 * (HORIZON + 1)
    env, params = rabs_gym.gymnax_env(pool=ENVS)
    reset, step = jax.vmap(env.reset, (0, None)), jax.vmap(env.step, (0, 0, 0, None))
    key = jax.random.key(0)
    inputs = (
        jax.random.split(key, steps),
        jax.random.randint(key, (steps, ENVS), 0, env.num_actions),
    )
    obs, state = reset(jax.random.split(key, ENVS), params)

    @jax.jit
    def play(first: Any, inputs: Any, params: Any) -> Any:
        def advance(last: Any, given: Any) -> Any:
            # The observation and the reward are carried on, or the compiler would leave them out.
            return step(jax.random.split(given[0], ENVS), last[1], given[1], params)[:3], None

        return jax.lax.scan(advance, first, inputs)[0]

    def jax_s() -> float:
        began = time.perf_counter()
        jax.block_until_ready(play((obs, state, np.zeros(ENVS, np.float32)), inputs, params))
        return time.perf_counter() - began

    timers = jax_s, partial(vector_s, started(ENV_ID, ENVS, pool=ENVS), steps)
    ours, native = (ENVS * steps / seconds for seconds in mean(*timers, rounds=32))
    print(f"{ENVS} JAX envs, pool={ENVS}, on {jax.default_backend()}: {ours:,.0f} steps/s")
    print(f"  {ours / native:.2f} x the native vector env ({native:,.0f} steps/s)")


def fresh() -> None:
    def draw_s() -> float:
        began = time.perf_counter()
        np.random.default_rng(0).lognormal(4.5, 1.3, (ENVS, HORIZON, SITES))
        return time.perf_counter() - began

    for scenario in ("paper", "forecast", "hotspots"):
        envs = started(ENV_ID, ENVS, scenario=scenario)
        ours, numpy = mean(partial(vector_s, envs, HORIZON + 1), draw_s, rounds=20)
        print(f"{ENVS} envs, fresh {scenario} traffic: {ENVS * (HORIZON + 1) / ours:,.0f} steps/s")
        print(f"  {ours / numpy:.2f} x the time of Generator.lognormal ({numpy * 1e3:.0f} ms)")


def fleets() -> None:
    steps = 10 * (HORIZON + 1)
    for name, pool in product(("fleet", "swarm"), (ENVS, None)):
        scenario = rabs_gym.make_scenario(name)
        both = (
            started("RabsFleet-v0", ENVS // scenario.fleet, scenario=scenario, pool=pool),
            started(ENV_ID, ENVS, scenario=scenario, fleet=1, pool=pool),
        )
        ours, alone = (ENVS * steps / s for s in best(*(partial(vector_s, e, steps) for e in both)))
        print(f"{ENVS} RABS of {name}, pool={pool}: {ours:,.0f} RABS-steps/s")
        print(f"  {ours / alone:.2f} x as many single RABS with the same top_k ({alone:,.0f})")


def memory() -> None:
    def peak_mb() -> float:
        unit = 1 if sys.platform == "darwin" else 1024
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6

    envs = started(ENV_ID, ENVS)
    vector_s(envs, 100)
    early = peak_mb()
    vector_s(envs, 10_000_000 // ENVS)
    print(f"peak at {ENVS} envs: {early:.0f} MB after 0.1 M steps, {peak_mb():.0f} MB after 10 M")


def scaling() -> None:
    def measure(count: int = 256, horizon: int = HORIZON, sites: int = SITES) -> Any:
        places = np.random.default_rng(0).random((sites, 2)) * 2000
        battery_j = rabs_gym.EnergyModel().battery_j * horizon / HORIZON
        gc.collect()
        tracemalloc.start()
        envs = started(ENV_ID, count, horizon=horizon, sites=places, battery_j=battery_j)
        vector_s(envs, horizon + 1)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return np.array([*best(partial(vector_s, envs, horizon + 1)), peak])

    measure()  # Loads the compiled code.
    base = measure()
    for name, value in {"count": 2560, "horizon": 10 * HORIZON, "sites": 10 * SITES}.items():
        seconds, size = measure(**{name: value}) / base
        print(f"10 x {name} (from 256 envs): {seconds:.1f} x the time, {size:.1f} x the memory")


def training() -> None:
    import torch
    from stable_baselines3 import PPO
    from stable_baselines3.common.vec_env import VecEnvWrapper

    from rabs_gym.agents import RabsVecEnv
    from rabs_gym.agents.training import algorithms
    from rabs_gym.agents.training.runs import Run

    def share(model: Any, envs: Any) -> float:
        inside = 0.0

        def timed(method: Any, *args: Any, **kwargs: Any) -> Any:
            nonlocal inside
            began = time.perf_counter()
            result = method(*args, **kwargs)
            inside += time.perf_counter() - began
            return result

        model.learn(1)
        for name in ("step_async", "step_wait", "env_method"):
            setattr(envs, name, partial(timed, getattr(envs, name)))
        began = time.perf_counter()
        model.learn(300_000, reset_num_timesteps=False)
        return inside / (time.perf_counter() - began)

    torch.set_num_threads(1)
    paper = rabs_gym.make_scenario()
    run = Run(folder=Path(), scenario=paper, algorithm="maskable-ppo", steps=1, seed=0)
    ours = algorithms.build(run)
    algorithms.anneal(ours, run)
    assert isinstance(ours.env, VecEnvWrapper)
    print(f"rabs train: {share(ours, ours.env.venv):.1%} of the time in the env and the adapter")
    envs = RabsVecEnv(256)
    plain = PPO("MlpPolicy", envs, n_steps=HORIZON, batch_size=1024, n_epochs=10, device="cpu")
    print(f"PPO, MlpPolicy, batches of 1024, 10 passes: {share(plain, envs):.1%}")


def scoring() -> None:
    from rabs_gym.agents import load_agent
    from rabs_gym.baselines import evaluate

    for name in ("paper", "forecast", "hotspots", "physical"):
        evaluate(load_agent(name), name, episodes=1)
        began = time.perf_counter()
        assert evaluate(load_agent(name), name).ci
        print(f"scoring agent {name} on 1,000 instances: {time.perf_counter() - began:.1f} s")


if __name__ == "__main__":
    everything = (single, pooled, fresh, mixed, fleets, memory, scaling, training, scoring)
    parts = {part.__name__: part for part in everything}
    if len(names := sys.argv[1:] or list(parts)) == 1:
        (parts | {"jitted": jitted})[names[0]]()
    else:  # A process for each, so that one's memory and imports do not count for the next.
        for name in names:
            subprocess.run([sys.executable, __file__, name], check=True)

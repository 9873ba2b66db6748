"""`RecordShare` for the PettingZoo env. It stands apart because PettingZoo is optional."""

from typing import Any

from pettingzoo import ParallelEnv
from pettingzoo.utils import BaseParallelWrapper

from rabs_gym.baselines.scoring.record_share import cannot_wrap, episode_share
from rabs_gym.envs.parallel import ByAgent, RabsParallelEnv

_NO_EPISODE = {"optimum": 0.0, "share": 0.0}  # NaN would fail PettingZoo's seed test.


class ParallelRecordShare(BaseParallelWrapper):
    """Adds the fleet's `optimum` and `share` to every agent's info on an episode's last step.

    The reset that follows repeats them, and any other reset gives zeros. That is because
    TorchRL takes only the keys that a reset has, while the vector envs of SuperSuit and AgileRL
    put the next reset's info in place of the last step's.
    """

    def __init__(self, env: Any) -> None:
        if not (isinstance(env, ParallelEnv) and isinstance(env.unwrapped, RabsParallelEnv)):
            raise cannot_wrap(env)
        super().__init__(env)
        self._just_ended = _NO_EPISODE

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        obs, infos = self.env.reset(seed=seed, options=options)
        values, self._just_ended = self._just_ended, _NO_EPISODE
        return obs, _added(infos, values)

    def step(self, actions: ByAgent) -> Any:
        obs, rewards, terminated, truncated, infos = self.env.step(actions)
        if all(terminated[name] or truncated[name] for name in terminated):
            self._just_ended = episode_share(self.unwrapped)
            infos = _added(infos, self._just_ended)
        return obs, rewards, terminated, truncated, infos


def _added(infos: ByAgent, values: dict[str, float]) -> ByAgent:
    return {name: info | values for name, info in infos.items()}

"""The loop that plays a batch of episodes, the `Player` that it asks, and those with hindsight."""

import traceback
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rabs_gym.baselines.oracles.methods import solve
from rabs_gym.envs.actions import as_action
from rabs_gym.envs.episodes import Episodes
from rabs_gym.support.checks import Floats, Ints
from rabs_gym.support.errors import RabsError

# A user's policy may put anything into these. `roll_out` checks that each is an action.
Actions = Sequence[object] | np.ndarray


class Player:
    """A policy in the form that `roll_out` drives.

    Attributes:
        name: Its name in results.
        policy: The user's own object, if it is not a baseline.
        supports_batches: Whether it can play several episodes at once.
        memory: Whether it may use what it saw in earlier epochs.
        per_rabs: Whether each RABS has a policy of its own.
        central: Whether it decides for a whole fleet, seeing all of it.
        hindsight: Whether it sees the whole episode in advance.
        needs_scale: Whether it suffers when traffic is in another unit than the scenario's.
    """

    name = ""
    policy: object = None
    supports_batches = needs_scale = True
    memory = per_rabs = central = hindsight = False

    def begin(self, episodes: Episodes, indices: Sequence[int]) -> None:
        """Reset before a batch of episodes. `indices` are their instances' places in the suite."""

    def act(self, episodes: Episodes) -> Actions:
        """Return an action for each RABS of each episode."""
        raise NotImplementedError


class Scripted(Player):
    """Replays actions that `begin` has worked out, indexed by episode and epoch."""

    _actions: Ints

    def act(self, episodes: Episodes) -> Ints:
        return self._actions[:, episodes.state.epoch[0]].ravel()


class Planned(Scripted):
    """Follows a solver's plan. `solved` holds the actions, by index, of plans already made."""

    hindsight, needs_scale = True, False

    def __init__(self, method: str) -> None:
        self.method = method
        self.solved: dict[int, Sequence[int]] = {}

    def begin(self, episodes: Episodes, indices: Sequence[int]) -> None:
        plans = [
            self.solved.get(index) or solve(episodes.instance(i), self.method).actions
            for i, index in enumerate(indices)
        ]
        self._actions = np.array(plans)


class FixedCell(Player):
    """Stands for a mains-powered cell for each RABS at the busiest sites. It takes no actions."""

    hindsight, needs_scale = True, False


class Totals(NamedTuple):
    """The totals of each episode, added up over the RABS of a fleet.

    `lost` is what the RABS would each have served alone, less what they served together.
    """

    served: Floats
    served_epochs: Floats
    charging_epochs: Floats
    refused: Floats
    lost: Floats


def roll_out(player: Player, episodes: Episodes, indices: Sequence[int]) -> Totals:
    """Play a batch of episodes from their start to their end, and return their totals."""
    everyone = np.arange(len(indices))
    episodes.begin(everyone, everyone)
    episodes.refresh()
    state = episodes.state
    served, by_rabs = np.zeros(len(indices)), np.zeros((4, len(state.site)))
    served_epochs, charging_epochs, refused, lost = by_rabs
    for epoch in range(episodes.horizon):
        actions = _checked_actions(player, episodes, indices, epoch)
        episodes.act(actions)
        episodes.refresh()
        served += episodes.fleet_served
        served_epochs += state.servers_at_site > 0
        charging_epochs += state.charging
        refused += state.refused
        if episodes.fleet > 1:
            alone = episodes.slots.traffic[state.slot, epoch, state.site]
            lost += alone * (state.servers_at_site > 0) - state.served
    return Totals(served, *by_rabs.reshape(4, len(indices), -1).sum(axis=2))


def _checked_actions(
    player: Player, episodes: Episodes, indices: Sequence[int], epoch: int
) -> Ints:
    """Return the player's actions, or raise an error that names the instance and the epoch."""
    try:
        if epoch == 0:
            player.begin(episodes, indices)
        chosen = player.act(episodes)
    except Exception as error:
        if isinstance(error, RabsError) and player.supports_batches:
            raise  # One of our own players, which has named the cause.
        raise failure("policy", error, indices, epoch) from error
    if (
        isinstance(chosen, np.ndarray)
        and chosen.dtype == np.int64
        and chosen.shape == episodes.state.site.shape
        and 0 <= chosen.min() <= chosen.max() < episodes.candidates.allowed.shape[1]
    ):
        return chosen  # Far faster than the loop, which is there to name the culprit.
    actions = np.empty(len(episodes.state.site), np.int64)
    values = chosen.tolist() if isinstance(chosen, np.ndarray) else chosen
    instance_of_row = np.repeat(indices, episodes.fleet)
    for i, (index, value) in enumerate(zip(instance_of_row, values, strict=True)):
        try:
            actions[i] = as_action(value, episodes.layout)
        except RabsError as error:
            steers = episodes.fleet > 1 and isinstance(value, list | tuple | np.ndarray)
            hint = " For a policy that steers all RABS, pass central=True (--central)." * steers
            raise RabsError(
                f"The policy failed on instance {index}, epoch {epoch}: {error}{hint}"
            ) from None
    return actions


def failure(who: str, error: Exception, indices: Sequence[int], epoch: int) -> RabsError:
    """Return an error that says on which instance, epoch and line a user's code raised."""
    others = f" (played with {len(indices) - 1} more)" if len(indices) > 1 else ""
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return RabsError(
        f"The {who} raised {type(error).__name__} on instance {indices[0]}{others}, "
        f"epoch {epoch}: {error} ({frame.filename}, line {frame.lineno})"
    )

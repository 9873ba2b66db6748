"""What a pickled env holds: its logical state as plain values, under a format version.

Ranks, candidates and units are left out and worked out again, so the classes that hold them are
free to change. The attributes of Gymnasium and of a user's subclass are pickled as they are.
"""

from itertools import zip_longest
from typing import Any

import numpy as np

from rabs_gym.envs.episodes import Episodes
from rabs_gym.envs.sampler import EpisodeSampler
from rabs_gym.envs.slots import Slots
from rabs_gym.support import files

Values = dict[str, Any]

_KEY, _FORMAT_VERSION = "rabs_gym", 2
# The stored name of each private attribute that is stored as it is.
_STORED_AS = {
    "_spec": "spec",
    "_instance": "instance",
    "_most_steps": "most_steps",
    "_rngs": "generators",
    "_rng_seeds": "seeds",
}
_LEFT_OUT = ("_samplers", "_batches", "_viewer", "_shape", "_everyone", "_rows", "_limits")


def logical_state(attributes: Values) -> Values:
    """Return what to pickle for an env with these attributes."""
    pairs = zip_longest(attributes["_samplers"], attributes.get("_batches", ()))
    groups = [_stored_group(*pair) for pair in pairs]
    version, ours = (1, groups[0]) if len(groups) == 1 else (2, {"groups": groups})
    ours |= files.stamp("env", version)
    ours |= {key: attributes[name] for name, key in _STORED_AS.items() if name in attributes}
    others = attributes.keys() - {*_STORED_AS, *_LEFT_OUT}
    return {name: attributes[name] for name in others} | {_KEY: ours}


def attributes(pickled: Values) -> Values:
    """Return the attributes of the env that was pickled, by this release or an earlier one."""
    found = dict(pickled) if _KEY in pickled else _migrated(pickled)
    ours = found.pop(_KEY)
    files.check_stamp("The pickle", ours, "env", _FORMAT_VERSION)
    samplers, batches = zip(*map(_restored_group, ours.get("groups", [ours])), strict=True)
    found |= {"_samplers": list(samplers), "_batches": list(filter(None, batches))}
    return found | {name: ours[key] for name, key in _STORED_AS.items() if key in ours}


def _stored_group(sampler: EpisodeSampler, running: Episodes | None) -> Values:
    """Return the state of the envs that play one scenario."""
    sampled = _stored(sampler.episodes)
    return {
        "pool": sampler.pool,
        "pool_seed": sampler.pool_seed,
        "picks": sampler.picks,
        "picks_left": sampler.picks_left,
        "sampled": sampled,
        "running": sampled if running is sampler.episodes else running and _stored(running),
    }


def _restored_group(group: Values) -> tuple[EpisodeSampler, Episodes | None]:
    sampled, running = _restored(group["sampled"]), group["running"]
    pool = group["pool"], group["pool_seed"]
    sampler = EpisodeSampler(sampled.scenario, sampled.count, *pool, sampled)
    sampler.picks[:], sampler.picks_left[:] = group["picks"], group["picks_left"]
    return sampler, sampled if running is group["sampled"] else running and _restored(running)


def _stored(episodes: Episodes) -> Values:
    slots = episodes.slots
    return episodes.state._asdict() | {
        "layout": episodes.layout,
        "scenario": episodes.scenario,
        "traffic": slots.demand,
        "reported": slots.reported_demand if slots.has_reports else None,
        "hours": slots.hours,
    }


def _restored(stored: Values) -> Episodes:
    layout, hours, reports = stored["layout"], stored["hours"], stored["reported"] is not None
    slots, filled = Slots.empty(layout, len(hours), reports=reports), ~np.isnan(hours[:, 0])
    slots.demand[filled] = stored["traffic"][filled]
    if reports:
        slots.reported_demand[filled] = stored["reported"][filled]
    slots.prepare(layout, slice(None), hours)
    episodes = Episodes(layout, stored["scenario"], len(stored["site"]) // layout.fleet, slots)
    for name, array in episodes.state._asdict().items():
        array[:] = stored.get(name, 0)  # Older pickles have no docks.
    episodes.refresh()
    return episodes


def _migrated(pickled: Values) -> Values:
    """Return the logical state of an env from version 0.1.0, which pickled every attribute.

    Its sampler and episodes arrive as bare objects with the attributes of that time.
    """
    found, first_release = dict(pickled), "_sampling" not in pickled and "_dealing" not in pickled

    def stored(episodes: object) -> Values:
        old, same = vars(episodes), ("slot", "epoch", "site", "spare_mj", "served", "refused")
        return {name: old[name] for name in ("layout", "scenario", "traffic", *same)} | {
            "reported": old["_world"][1] if old.get("has_reports") else None,
            "hours": old["_hours"],
            "servers_at_site": old.get("crowd", 0),
            "history": old["history"].T if first_release else old["history"],
        }

    sampler = vars(found.pop("_sampler", None) or found.pop("_dealer"))
    *_, pool_seed = found.pop("_sampling", None) or found.pop("_dealing", [0])
    running, sampled = found.pop("_episodes"), stored(sampler["episodes"])
    if first_release:
        del found["scenario"]
        found["_spec"] = found.pop("spec", None)
        if "_rngs" in found:  # A vector env, which had no generators until its first reset.
            count, started = found["num_envs"], bool(found["_rngs"])
            found["_rngs"] = found["_rngs"] or [None] * count
            found |= {"_started": started, "_rng_seeds": [-1] * count, "_most_steps": 2**62}
    if not found.pop("_started", True):
        running = None
    ours = files.stamp("env", 1) | {
        "pool": sampler["_pool"],
        "pool_seed": pool_seed,
        "picks": sampler["_picks"],
        "picks_left": sampler["_picks_left"],
        "sampled": sampled,
        "running": sampled if running is sampler["episodes"] else running and stored(running),
    }
    return {name: value for name, value in found.items() if name not in _LEFT_OUT} | {_KEY: ours}

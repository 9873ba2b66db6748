"""The fixed instances that scores are measured on."""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, overload

import numpy as np

from rabs_gym.problem.instance import Instance
from rabs_gym.problem.layout import layout_numbers, sha256
from rabs_gym.problem.scenarios.builder import ScenarioLike, make_scenario
from rabs_gym.problem.scenarios.presets import NAMED, Packaged
from rabs_gym.problem.scenarios.scenario import Scenario, describe
from rabs_gym.problem.trace import Trace
from rabs_gym.problem.traffic.own import OwnTraffic, SubclassTraffic
from rabs_gym.problem.traffic.synthetic import PaperTraffic
from rabs_gym.problem.traffic.windows import disjoint_starts
from rabs_gym.support.checks import check_int, one_of
from rabs_gym.support.errors import RabsError, notice
from rabs_gym.support.wording import counted

SIZE, _FLEET_SIZE = 1000, 200
_STREAMS = {"test": 0x7E57, "validation": 0x7A11D}
# The suites of `forecast` are those of `paper`.
PINNED = {
    ("paper", "test"): "e35a5b52481272b006f7ffae3997052e363606b71e89e37039cae90e9760236a",
    ("paper", "validation"): "31d0eb684cc40dc0ce1088cec308b59c76567aa1275fb45736fdc27e979691a5",
    ("hotspots", "test"): "ee02b073d72aa114cbabe055d2107d9f609afe5be8a7399ba6de1ff6f8c6392f",
    ("hotspots", "validation"): "ff647d70cf517ebbbff8a2b6ddbf8ea2fd6e2113d9e5b61501e74a05c1f2cf19",
    ("physical", "test"): "6d97ac2fb7b856df527df2ff1cdbe25d33269ae82aa34928794ff2312e6f4d4b",
    ("physical", "validation"): "12fd132b1437f7af950820905da8f676f037739df815e0cd2e3c3e55a95ed105",
    ("recharge", "test"): "8616ceaa2c0efe08d796ace8fb05fba2966f8fe5f96d81295ac28ca387761177",
    ("recharge", "validation"): "819d59526d0b0407f564b5a216f16ac260216dac023ec1b95d2d3bc592977f18",
    ("auckland", "test"): "0aa383349a7129031c8f8f130674a561d68ed64e4e8a6e76c87324dc90b13659",
    ("auckland", "validation"): "17a646b627041da0a827c024b9d1fe628c1c803d2247c9aca861e80eb5b27a2b",
    ("commute", "test"): "714aaad5c1194062e7d40e4fe9b7a3e7fa47d6f9e6617aa1dd49f66397d4827a",
    ("commute", "validation"): "06c3e9265e7bb7f832363ffcf997d2be0a7cf3837e98eddf2bfc079346b151c3",
    ("fleet", "test"): "aca3541ecc8704c9b1e19b37f2f87c8078f03770ac5c9ec2eb9e901ca83f143f",
    ("fleet", "validation"): "20e00a2eee6386b6778035bb9161d9f21bba0decdbc9931b0aeda55caa176da2",
    ("swarm", "test"): "3f188b3d1a73ce9c19a64f30a9d1f4d4c48cc43a98960e95a07df0e5e27a02ec",
    ("swarm", "validation"): "27792de5d667ae94b76cccd42b320560ee01b51f235a892f3b91eb27f8979727",
}


@dataclass(frozen=True)
class Suite(Sequence[Instance]):
    """Instances that are made when asked for, since a city's suite would not fit in memory.

    Each comes from NumPy's legacy generator, whose stream NumPy has frozen. Envs, pools and fits
    all use PCG64, so no training seed leads here.
    """

    scenario: Scenario
    split: str
    places: range

    def __len__(self) -> int:
        return len(self.places)

    @overload
    def __getitem__(self, index: int) -> Instance: ...
    @overload
    def __getitem__(self, index: slice) -> "Suite": ...
    def __getitem__(self, index: int | slice) -> "Instance | Suite":
        if isinstance(index, slice):
            return replace(self, places=self.places[index])
        if isinstance(self.scenario.traffic, Trace):
            return self.scenario.window(self.places[index])
        return self.scenario.draw(np.random.RandomState([_STREAMS[self.split], self.places[index]]))


def suite(
    scenario: ScenarioLike = "paper",
    split: str = "test",
    episodes: int | None = None,
    **keywords: Any,
) -> Sequence[Instance]:
    """Return the fixed "test" or "validation" instances on which `evaluate` scores a scenario.

    There are 1,000, or 200 for a fleet, unless `episodes` asks for another number. For a trace
    they are the windows of that part, and share no hour with each other.
    """
    made = make_scenario(scenario, **keywords)
    one_of("split", split, _STREAMS)
    count = SIZE if made.fleet == 1 else _FLEET_SIZE
    if episodes is not None:
        count = check_int("episodes", episodes, least=1, most=10**6)
    if not isinstance(made.traffic, Trace):
        _notice_repeats(made)
        return Suite(made, split, range(count))
    starts = disjoint_starts(len(made.traffic.traffic), made.horizon, split)
    if episodes is not None and episodes > len(starts):
        has = counted(len(starts), f"{split} window")
        notice(f"The trace has {has}, not {episodes}; using them all.")
    return Suite(made, split, starts[:count])


def _notice_repeats(scenario: Scenario) -> None:
    """`make_scenario` has looked at a traffic model, but not at a subclass's `draw`."""
    if isinstance(source := scenario._source, SubclassTraffic):
        source.notice_repeats()
    elif isinstance(source, PaperTraffic) and not scenario.sigma:
        notice("With sigma=0 all instances are the same, so a policy is tested on its training.")


def fingerprint(instance: Instance) -> str:
    """Return a digest that ignores the last bits of traffic, which differ between processors.

    It also ignores `reported`, so that results at different delays compare, paired by instance.
    """
    coarse = np.rint(instance.traffic * (1000 / (instance.traffic.max() or 1)))
    return sha256(instance.sites, coarse, instance.hours, layout_numbers(instance, instance.starts))


def checksum(fingerprints: Iterable[str]) -> str:
    return hashlib.sha256("".join(fingerprints).encode()).hexdigest()


def verify(instances: Sequence[Instance], found: str) -> None:
    """Refuse to report a score on a whole named suite that did not come out as pinned."""
    if not isinstance(instances, Suite) or isinstance(instances.scenario._source, OwnTraffic):
        return
    settings = describe(instances.scenario, instances_only=True)
    for (name, split), pinned in PINNED.items():
        if split != instances.split or found == pinned:
            continue
        # Packaged data may not be installed, so it is loaded only for its own suites.
        if isinstance(NAMED[name].get("traffic"), Packaged) and name != instances.scenario.name:
            continue
        whole_suite = suite(name, split)
        assert isinstance(whole_suite, Suite)
        named = describe(whole_suite.scenario, instances_only=True)
        if (whole_suite.places, named) == (instances.places, settings):
            raise RabsError(
                f"The {split} suite of {name} has checksum {found}, not {pinned}, so its scores "
                "would not compare with published ones. Install the NumPy in constraints.txt."
            )

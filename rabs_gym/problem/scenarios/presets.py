"""The named scenarios, as keywords of `make_scenario`."""

from dataclasses import dataclass
from typing import Any

from rabs_gym.problem.energy import EnergyModel


@dataclass(frozen=True)
class Packaged:
    """Auckland's "sites" or "trace", from an optional package that loads only when needed."""

    part: str

    def load(self) -> Any:
        from rabs_gym.data import auckland

        return getattr(auckland, self.part)()


# A passive gripper and the femto cell of Auer et al. (2011) last through full hours.
_FEMTO = EnergyModel(
    epoch_s=3600, grasp_w=0, active_w=4.8, sleep_w=2.9, transmit_w=0.05, amplifier_factor=8.0
)
NAMED: dict[str, dict[str, Any]] = {
    "paper": {},
    "forecast": {"forecast": 6},
    "hotspots": {"traffic": "hotspots"},
    "physical": {"horizon": 24, "energy": _FEMTO},
    "recharge": {
        "traffic": "hotspots",
        "horizon": 168,
        "energy": _FEMTO,
        "docks": (0,),
        "charge_w": 20.0,
    },
    "auckland": {"sites": Packaged("sites"), "traffic": Packaged("trace")},
    "commute": {
        "traffic": "commute",
        "horizon": 168,
        "energy": EnergyModel(battery_j=3.5 * EnergyModel.battery_j),
        "top_k": 32,
        "delay": 1,
    },
    "fleet": {"fleet": 4, "top_k": 16},
    "swarm": {"traffic": "hotspots", "fleet": 16, "top_k": 32},
}

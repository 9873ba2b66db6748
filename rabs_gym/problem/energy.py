"""The energy model: what flying, serving, sleeping and grasping take from the battery."""

import math
from dataclasses import dataclass, fields
from functools import partial
from typing import Any

from rabs_gym.problem.settings import check_settings, setting
from rabs_gym.support.checks import check_nonnegative
from rabs_gym.support.errors import RabsError, notice

# Energy is counted in whole millijoules held in float64, which is exact up to 9e15.
_MOST = 1e12
_AMOUNT = partial(check_nonnegative, most=_MOST)
_POSITIVE = partial(_AMOUNT, positive=True)
ENERGY_USES = ("flight", "communication", "grasping")  # The keys of `energy_split_j`.


class _Unset(float):
    """A default that can be told from the same number given on purpose."""


@dataclass(frozen=True, kw_only=True)
class EnergyModel:
    """The battery and the power draws of a RABS. The defaults are the paper's.

    Attributes:
        battery_j: What a full battery holds. The RABS starts with that.
        fly_w: Power in flight; see `rotary_wing_power_w`.
        speed_m_s: Flight speed.
        grasp_w: Power of the gripper, drawn in every epoch.
        active_w: Power of the radio while it serves, besides the amplifier.
        sleep_w: Power of the radio while it sleeps.
        transmit_w: Radiated power while serving.
        amplifier_factor: Watts drawn for each watt radiated.
        epoch_s: Seconds billed for each epoch. An epoch holds an hour of traffic, but the
            paper's results only come out when it is billed as 60 s.
    """

    battery_j: float = setting(333_792.0, "Joules in a full battery.", _AMOUNT)
    fly_w: float = setting(_Unset(356), "Power in flight, in watts.", _AMOUNT)
    speed_m_s: float = setting(30.0, "Flight speed. Set --fly-w with it.", _POSITIVE)
    grasp_w: float = setting(10.0, "Watts that the gripper draws in every epoch.", _AMOUNT)
    active_w: float = setting(56.0, "Watts of the serving radio, besides its amplifier.", _AMOUNT)
    sleep_w: float = setting(39.0, "Watts of the sleeping radio.", _AMOUNT)
    transmit_w: float = setting(6.3, "Watts radiated while serving.", _AMOUNT)
    amplifier_factor: float = setting(2.6, "Watts drawn for each watt radiated.", _AMOUNT)
    epoch_s: float = setting(60.0, "Seconds of energy billed for each hour of traffic.", _POSITIVE)

    def __post_init__(self) -> None:
        power_unset = isinstance(self.fly_w, _Unset)
        check_settings(self)
        if serve_mj(self) < 0:
            raise RabsError(
                f"sleep_w={self.sleep_w:g} is more than the radio draws while it serves. "
                "Lower sleep_w, or raise active_w."
            )
        if flight_mj_per_m(self) > _MOST:
            raise RabsError(f"speed_m_s={self.speed_m_s:g} is too slow to fly anywhere. Raise it.")
        if power_unset:
            notice_speed_alone(EnergyModel.speed_m_s, self)


ENERGY_KEYWORDS = tuple(field.name for field in fields(EnergyModel))


def notice_speed_alone(before_m_s: float, energy: EnergyModel) -> None:
    """Give a notice if the speed has changed, where the power in flight was left as it was."""
    if (speed := energy.speed_m_s) != before_m_s:
        notice(
            f"speed_m_s={speed:g} keeps fly_w={energy.fly_w:g}, the power at {before_m_s:g} m/s, "
            "so a faster flight only looks cheaper. Set fly_w (--fly-w) too: for the paper's "
            f"drone, rotary_wing_power_w({speed:g}) is {rotary_wing_power_w(speed):.0f} W."
        )


def serve_mj(energy: EnergyModel) -> float:
    """What serving an epoch takes on top of sleeping through it."""
    extra_w = energy.amplifier_factor * energy.transmit_w + energy.active_w - energy.sleep_w
    return float(round(extra_w * energy.epoch_s * 1000))


def idle_mj(energy: EnergyModel) -> float:
    """What every epoch takes, even asleep."""
    return float(round((energy.sleep_w + energy.grasp_w) * energy.epoch_s * 1000))


def flight_mj_per_m(energy: EnergyModel) -> float:
    return energy.fly_w * 1000 / energy.speed_m_s


def spare_mj(energy: EnergyModel, horizon: int) -> float:
    """The battery less the reserve that lets the RABS sleep to the end of the horizon."""
    battery_mj, epoch_mj = round(energy.battery_j * 1000), idle_mj(energy)
    if battery_mj >= horizon * epoch_mj:
        return battery_mj - horizon * epoch_mj
    message = (
        f"battery_j={energy.battery_j:.12g} is below the reserve: sleeping and grasping for "
        f"{horizon} epochs need {horizon * epoch_mj / 1000:.15g} J. The longest horizon that "
        f"fits is {int(battery_mj // epoch_mj)}. Shorten the horizon or raise battery_j."
    )
    if energy.epoch_s >= 3600:
        message += (
            f" With epoch_s={energy.epoch_s:g}, drawing {energy.sleep_w + energy.grasp_w:g} W "
            "asleep drains the battery too soon; the paper's results need epoch_s=60. "
            'For epochs billed as full hours, use the low-power scenario "physical".'
        )
    raise RabsError(message)


def energy_split_j(
    energy: EnergyModel, epochs: Any, served_epochs: Any, spent_mj: Any
) -> dict[str, Any]:
    """Divide the energy of whole episodes as the paper does: sleep counts as communication.

    `epochs` are those spent on the battery, and `spent_mj` is what they took on top of sleep.
    """
    serving_mj = served_epochs * serve_mj(energy)
    grasping_j = epochs * energy.grasp_w * energy.epoch_s
    return {
        "flight": (spent_mj - serving_mj) / 1000,
        "communication": (serving_mj + epochs * idle_mj(energy)) / 1000 - grasping_j,
        "grasping": grasping_j + 0 * spent_mj,  # One value for each episode.
    }


def rotary_wing_power_w(
    speed_m_s: float,
    *,
    profile_w: float = 79.86,
    induced_w: float = 88.63,
    tip_speed_m_s: float = 120.0,
    induced_speed_m_s: float = 4.03,
    drag_ratio: float = 0.6,
    air_density_kg_m3: float = 1.225,
    solidity: float = 0.05,
    disc_area_m2: float = 0.503,
) -> float:
    """The power that a rotary-wing drone needs in level flight: 356.29 W at 30 m/s.

    It is the sum of blade profile, induced and fuselage drag power, as in the paper.
    """
    for name, value in dict(locals()).items():
        check_nonnegative(
            name, value, positive=name in ("tip_speed_m_s", "induced_speed_m_s"), most=_MOST
        )
    ratio = (speed_m_s / induced_speed_m_s) ** 2 / 2
    return (
        profile_w * (1 + 3 * (speed_m_s / tip_speed_m_s) ** 2)
        + induced_w * math.sqrt(math.hypot(1, ratio) - ratio)
        + drag_ratio * air_density_kg_m3 * solidity * disc_area_m2 * speed_m_s**3 / 2
    )

"""A cell's range, from the urban micro (UMi) street-canyon path loss of 3GPP TR 38.901."""

import math
import numbers

from rabs_gym.support.checks import check_nonnegative
from rabs_gym.support.errors import RabsError

_CELL_M, _USER_M, _CLUTTER_M = 10.0, 1.5, 1.0  # The model's heights.


def umi_range_m(
    transmit_w: float, frequency_ghz: float, required_dbm: float, *, line_of_sight: bool = False
) -> float:
    """Return the ground distance at which the median signal falls to `required_dbm`.

    It is a value for `range_m`, by Table 7.4.1-1 of 3GPP TR 38.901, for a cell 10 m high and a user
    1.5 m high. Antenna gains lower `required_dbm`, and a margin for shadow fading raises it. The
    model holds from 0.5 to 100 GHz and from 10 m to 5 km, and anything else is refused.
    """
    transmit_dbm = 10 * math.log10(check_nonnegative("transmit_w", transmit_w, positive=True)) + 30
    if not 0.5 <= check_nonnegative("frequency_ghz", frequency_ghz) <= 100:
        raise RabsError(f"frequency_ghz must be from 0.5 to 100, in GHz, not {frequency_ghz:g}.")
    if not (isinstance(required_dbm, numbers.Real) and abs(required_dbm) < 1000):
        raise RabsError(f"required_dbm must be a power in dBm, such as -90, not {required_dbm!r}.")
    loss_db, log_ghz = transmit_dbm - required_dbm, math.log10(frequency_ghz)
    break_m = 4 * (_CELL_M - _CLUTTER_M) * (_USER_M - _CLUTTER_M) * frequency_ghz / 0.3
    drop_m, free_db = _CELL_M - _USER_M, 32.4 + 20 * log_ghz
    # The loss is the highest of these lines: each is its dB at 1 m, and its dB for each decade.
    lines = [(free_db, 21.0), (free_db - 9.5 * math.log10(break_m**2 + drop_m**2), 40.0)]
    lines += [] if line_of_sight else [(22.4 + 21.3 * log_ghz, 35.3)]
    direct_m = 10 ** min((loss_db - first_db) / slope for first_db, slope in lines)
    range_m = math.sqrt(max(direct_m**2 - drop_m**2, 0.0))
    if not 10 <= round(range_m) <= 5000:
        raise RabsError(
            f"A loss of {loss_db:.1f} dB gives {range_m:,.0f} m, and the model holds from 10 m to "
            "5 km. Check that transmit_w is in watts and required_dbm in dBm."
        )
    return range_m

"""Checks the actions that users give, and puts tables by RABS into the shape that users get."""

from typing import Any

import numpy as np

from rabs_gym.problem.layout import Layout, action_count
from rabs_gym.support.checks import Ints
from rabs_gym.support.errors import RabsError

_PLAIN_INTEGERS = (int, np.int64)


def public_shape(by_rabs: Any) -> Any:
    """Return a table with a column for each RABS as users get it: a single RABS's is flat."""
    return by_rabs if by_rabs.shape[1] > 1 else by_rabs[:, 0]


def as_actions(values: Any, layout: Layout) -> Ints:
    """One epoch's action for each RABS. That of a single RABS need not be in a list."""
    listed = values.tolist() if hasattr(values, "tolist") else values
    if not isinstance(listed, list | tuple):
        listed = [listed]
    if len(listed) != layout.fleet:
        raise RabsError(
            f"{values!r} is not an action for a fleet of {layout.fleet}. Give one for each RABS."
        )
    return np.array([as_action(value, layout) for value in listed], np.int64)


def as_action(value: Any, layout: Layout) -> int:
    """A Python, NumPy or PyTorch integer in the action space, as an int."""
    count = action_count(layout.top_k, layout.docks)
    if type(value) in _PLAIN_INTEGERS and 0 <= (action := int(value)) < count:
        return action
    action = value.item() if getattr(value, "ndim", None) == 0 else value
    if isinstance(action, bool) or not isinstance(action, int) or not 0 <= action < count:
        raise not_an_action(value, layout)
    return action


def not_an_action(value: object, layout: Layout) -> RabsError:
    docks = " and docks" if layout.docks else ""
    return RabsError(
        f"{value!r} is not an action. With top_k={layout.top_k}{docks}, an action is a whole "
        f"number from 0 to {action_count(layout.top_k, layout.docks) - 1}."
    )

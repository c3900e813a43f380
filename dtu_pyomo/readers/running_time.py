"""A thermostat's log of how long its plant ran in each row, which stands in for a meter."""

import re

from dtu_pyomo.core.arrays import Array

_MINUTES = {"s|secs?|seconds?": 1 / 60, "mins?|minutes?": 1, "h|hrs?|hours?": 60}
_PERCENT = "%|percent|pct"


def is_running_time(unit: str) -> bool:
    return any(re.fullmatch(spellings, unit.lower()) for spellings in (*_MINUTES, _PERCENT))


def running_share(values: Array, lengths_min: Array, unit: str) -> Array:
    """The share of each row's time for which the plant ran."""
    for spellings, minutes in _MINUTES.items():
        if re.fullmatch(spellings, unit.lower()):
            return values * minutes / lengths_min
    return values / 100

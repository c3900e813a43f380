"""Whether a forecast of the outdoor temperature can be true."""

from pathlib import Path

import numpy as np

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.errors import InputError
from dtu_pyomo.core.grid import Grid
from dtu_pyomo.core.notes import Notes
from dtu_pyomo.core.plausibility import OUTDOOR_AIR_C, dropouts

_ANY_SURROUNDINGS_C = 150
"""Up to here, "outdoors" may be a boiler house or a kiln's hall, so it gets only a warning."""
_MISSING_CODES = (99, 999, 9999)


def check_forecast(outdoor_c: Array, path: Path | None, grid: Grid, notes: Notes) -> None:
    """A value for each step, from a file or written in the config. Refuse a wrong unit, and warn of what is odd."""
    time_min, (coldest_c, hottest_c) = grid.edges_min[:-1], OUTDOOR_AIR_C
    remedy = "set `unit` to K or F if it is in those, and leave a missing value blank" if path else "give it in °C"

    def no_air(steps: Array) -> str:
        first = int(steps.argmax())
        return f"no outdoor air is at {outdoor_c[first]:g} °C, its value for {grid.label(time_min[first])}; {remedy}."

    beyond = (outdoor_c < coldest_c) | (outdoor_c > hottest_c)
    coded = (outdoor_c < coldest_c) | np.isin(np.floor(outdoor_c), _MISSING_CODES)
    if np.median(outdoor_c) > _ANY_SURROUNDINGS_C:
        raise InputError(f"{path}: {no_air(beyond)}" if path else no_air(beyond))
    if path and coded.any() and (outdoor_c.min() < coldest_c or not beyond.all()):  # among °F, 99 is a hot day
        raise InputError(f"{path}: {no_air(coded)}")
    name = path.name if path else notes.subject
    if beyond.any() and not any(warning.startswith(name) for warning in notes.warnings):  # its unit may be in doubt
        notes.warnings.append(f"{name}: {no_air(beyond)}")
    if path and (lost := dropouts(time_min, outdoor_c)):
        notes.warn(
            path,
            f"it leaps to {lost[0].value:.3g} °C and stays there from {grid.label(time_min[lost[0].first])}; if that "
            "stands for a missing value, leave it blank and set `fill`.",
        )

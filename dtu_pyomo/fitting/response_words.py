"""What `fit` found of the plant and its thermostat, in words."""

import numpy as np
from scipy import ndimage

from dtu_pyomo.config.response import Response
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.fitting.gains import DAYS
from dtu_pyomo.fitting.response import ThermostatFit

_MOST_SPELLS = 4


def response_in_words(thermostat: ThermostatFit, response: Response | None) -> list[str]:
    if response is None:
        is_logged = not np.isnan(thermostat.steps.log.setpoint_c).all()
        cause = "as the plant seldom holds its set-point in this log" if is_logged else "without --setpoint"
        return [
            f"thermostat: {cause}, a plan for `plant.takes: setpoint` cautiously assumes that the room swings "
            f"{Response().below_k} K either side of the set-point, and that power wanders by a tenth of the rating"
        ]
    lines = []
    for cycles, regime in thermostat.regimes.items():
        when = f" ({_hours(thermostat.profiles['cycles'] == cycles)})" if len(thermostat.regimes) > 1 else ""
        lines.append(
            f"thermostat: the plant {'cycles on and off' if cycles else 'modulates'}{when}. The room swings from "
            f"{regime.below_k:.1f} K below the set-point to {regime.above_k:.1f} K above, and half-hourly power "
            f"wanders by {regime.ripple_kw:.2g} kW"
        )
    if thermostat.shares_its_meter and True in thermostat.regimes:
        lines.append(
            "thermostat: the meter often shows power while the plant should be off, as it does with hot water, so "
            "bids do not count on its falling to standby"
        )
    if (least_kw := thermostat.least_kw).any():
        lines.append(
            f"thermostat: the plant does not turn down below {least_kw.max():.2g} kW ({_hours(least_kw > 0)}), as with "
            "a least airflow, so bids leave that much"
        )
    lines.append(f"thermostat: the power that a change of set-point moves is known to {response.storage_error:.0%}")
    if (standby_kw := thermostat.standby_kw).any():
        lines.append(f"standby: fans and controls draw up to {standby_kw.max():.2g} kW ({_hours(standby_kw > 0)})")
    else:
        lines.append("standby: the log shows none")
    if not thermostat.available.all():
        lines.append(f"hours: the plant does not respond to its set-point ({_hours(thermostat.available == 0)})")
    return lines


def _hours(chosen: Array) -> str:
    """Such as "weekdays 06-22; saturday 06-18"."""
    if chosen.all():
        return "at all hours"
    days = []
    for day, hours in zip(DAYS, np.reshape(chosen, (len(DAYS), 24)), strict=True):
        spells = [f"{spell.start:02}-{spell.stop:02}" for (spell,) in ndimage.find_objects(ndimage.label(hours)[0])]
        if spells:
            days.append(f"{day} {', '.join(spells) if len(spells) <= _MOST_SPELLS else f'{hours.sum()} hours'}")
    return "; ".join(days)

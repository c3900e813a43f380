"""A COP that follows the outdoor temperature, as a Carnot curve through the log's own mean."""

from pathlib import Path

import numpy as np
from scipy.optimize import minimize_scalar

from dtu_pyomo.config.buildings import Carnot
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.errors import InputError
from dtu_pyomo.readers.log import Readings
from dtu_pyomo.thermal.buildings import ZERO_C_IN_K, carnot_cop

_LEAST_SLOPE_PER_K = 0.015
"""A COP that changes by a smaller share of itself for each kelvin outdoors is taken to be constant."""
_STEEPEST_MEASURED_PER_K = 0.06
_POSSIBLE_COP = (0.3, 15)
_SPELL_S = 6 * 3600
_MOST_OVER_USUAL = 1.4
"""In mild weather a plant cycles, and its COP stops rising. The curve is capped at this multiple of its usual value."""


def cop_at(cop: float | Carnot, mode: str, outdoor_c: Array) -> Array:
    return carnot_cop(cop, mode, outdoor_c) if isinstance(cop, Carnot) else np.full(len(outdoor_c), cop)


def cop_curve(mean_cop: float, slope_per_k: float, mode: str, outdoor_c: Array, energy: Array) -> Carnot:
    """The curve with this relative slope in the log's usual weather, and this mean when weighted by `energy`.

    A Carnot COP changes by 1 / lift of itself for each kelvin, so the slope sets the supply temperature. That is
    an effective value, and need not be the temperature of the plant's water.
    """
    lift_k = 1 / slope_per_k
    supply_c = float(outdoor_c @ energy / energy.sum()) + (lift_k if mode == "heating" else -lift_k)
    fraction = lift_k / (supply_c + ZERO_C_IN_K)
    shape = Carnot.model_construct(carnot_fraction=fraction, supply_c=supply_c, max=_MOST_OVER_USUAL)
    scale = float(mean_cop * energy.sum() / (carnot_cop(shape, mode, outdoor_c) @ energy))
    return Carnot.model_construct(carnot_fraction=scale * fraction, supply_c=supply_c, max=scale * _MOST_OVER_USUAL)


def is_worth_keeping(curve: Carnot, slope_per_k: float) -> bool:
    """Whether it is clearly not a constant, and stays under the ideal COP."""
    return slope_per_k >= _LEAST_SLOPE_PER_K and curve.carnot_fraction <= 1


def measured_cop(path: Path, mode: str, power: Readings, heat: Readings, *, constant: bool) -> float | Carnot:
    """From an electricity meter and a heat meter, by least absolute deviations on the heat of each six hours."""
    heat_kw = np.interp(power.time_s, heat.time_s, heat.plant_kw, left=np.nan, right=np.nan)
    both = ~np.isnan(power.plant_kw + power.outdoor_c + heat_kw)
    power_kw, heat_kw, outdoor_c = power.plant_kw[both], heat_kw[both], power.outdoor_c[both]
    mean_cop = float(heat_kw.sum() / power_kw.sum()) if power_kw.sum() > 0 else 0.0
    if not _POSSIBLE_COP[0] < mean_cop < _POSSIBLE_COP[1]:
        raise InputError(
            f"{path}: its heat over its electricity gives a COP of {mean_cop:.3g}, which cannot be; check --heat and "
            "--power, and put each one's unit in its header."
        )
    if constant:
        return mean_cop
    spell = np.unique(power.time_s[both] // _SPELL_S, return_inverse=True)[1]

    def deviation(slope_per_k: float) -> float:
        cop = carnot_cop(cop_curve(mean_cop, slope_per_k, mode, outdoor_c, power_kw), mode, outdoor_c)
        return float(np.abs(np.bincount(spell, cop * power_kw - heat_kw)).sum())

    flat = 1e-4
    best = minimize_scalar(deviation, bounds=(flat, _STEEPEST_MEASURED_PER_K), options={"xatol": flat})
    curve = cop_curve(mean_cop, float(best.x), mode, outdoor_c, power_kw)
    return curve if best.fun < 0.95 * deviation(flat) and is_worth_keeping(curve, best.x) else mean_cop


def in_words(cop: float | Carnot, mode: str, outdoor_c: Array) -> str:
    if not isinstance(cop, Carnot):
        return f"{cop:.2f} in all weather"
    ends_c = np.quantile(outdoor_c, [0.05, 0.95])
    cold, warm = carnot_cop(cop, mode, ends_c)
    return f"{cold:.2f} at {ends_c[0]:.0f} °C outdoors, and {warm:.2f} at {ends_c[1]:.0f} °C"

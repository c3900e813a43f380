"""`fit`: from a log to a building file, or to one for each member of a fleet."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, overload

from dtu_pyomo.config.site import LogReading
from dtu_pyomo.core.workers import Workers
from dtu_pyomo.fitting.building import HELD_SHARE, fit_building
from dtu_pyomo.fitting.fitted import Fit
from dtu_pyomo.fitting.fitted_fleet import FleetFit
from dtu_pyomo.fitting.members import fit_members
from dtu_pyomo.fitting.options import FitOptions
from dtu_pyomo.tables.hints import Hints


@overload
def fit(log: str | os.PathLike[str], *, by: None = None, **options: Any) -> Fit: ...
@overload
def fit(log: str | os.PathLike[str], *, by: str, **options: Any) -> FleetFit: ...
@overload
def fit(log: str | os.PathLike[str], *, by: str | None, **options: Any) -> Fit | FleetFit: ...
def fit(  # type: ignore[misc]
    log: str | os.PathLike[str],
    *,
    indoor: str,
    outdoor: str,
    heat: str | Sequence[str] | None = None,
    power: str | Sequence[str] | None = None,
    cop: float | None = None,
    mode: str = "heating",
    solar: str | None = None,
    gain: bool = False,
    nodes: int | str = "auto",
    holdout: float = HELD_SHARE,
    unit: str | None = None,
    timezone: str | None = None,
    date_order: str | None = None,
    appliances: str | None = None,
    max_power_kw: float | None = None,
    temperature_unit: str | None = None,
    where: Mapping[str, str] | None = None,
    stamps: str | None = None,
    register: bool | None = None,
    constant_cop: bool = False,
    setpoint: str | None = None,
    solar_unit: str | None = None,
    by: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Fit | FleetFit:
    """Fit a network of up to three nodes to a log, with gains by time of week if the log is dated and needs them.

    Args:
        indoor, outdoor, solar: The columns of the two temperatures, and of irradiance.
        heat, power: The columns of heat moved and of electrical power. Give either, or both to measure the COP.
            Several columns, as a list or as "a + b", are added up. `power` may be the plant's running time.
        cop: The plant's mean COP over the log, which `power` alone needs.
        constant_cop: Keep the COP the same in all weather, as for a ground-source heat pump.
        mode: "heating" or "cooling".
        gain: Give a constant internal gain even to a model that needs no weekly ones.
        nodes: 1, 2, 3, or "auto" for as many as the log shows.
        holdout: The share of the log, at its end, on which the prediction is tested.
        appliances: The column of metered lights and plugs.
        setpoint: The column of the thermostat's set-point, which shows how the plant follows one.
        max_power_kw: The plant's electrical rating, which a running time needs. By default, the highest reading.
        unit, temperature_unit, solar_unit, timezone, date_order, where, stamps, register: How to read the log, where
            it does not show.
        by: The column that names each row's member of a fleet. Each is then fitted to its own rows.
        workers, scheduler, progress: With `by`, as for `solve_fleet`.
    """
    columns = {"indoor": indoor, "outdoor": outdoor, "solar": solar, "appliances": appliances, "setpoint": setpoint}
    plant = {"heat": _as_sum(heat), "power": _as_sum(power), "running_kw": max_power_kw}
    units = {"unit": unit, "temperature_unit": temperature_unit, "solar_unit": solar_unit}
    options = FitOptions(
        reading=LogReading().model_copy(update=columns | plant | units),
        hints=Hints.for_own_records(None, timezone, date_order, stamps, where, register),
        mode=mode.lower(),
        cop=cop,
        constant_cop=constant_cop,
        max_power_kw=max_power_kw,
        nodes=str(nodes).lower(),
        gain=gain,
        holdout=holdout,
    )
    if by is None:
        return fit_building(Path(log), options)
    return fit_members(Path(log), by, options, Workers(workers, scheduler, progress))


def _as_sum(columns: str | Sequence[str] | None) -> str | None:
    return columns if columns is None or isinstance(columns, str) else " + ".join(columns) or None

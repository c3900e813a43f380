"""How much flexible demand a building can sell tonight, what it earns, and how to deliver it."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from dtu_pyomo.core.errors import InfeasibleError, InputError, SolverError
from dtu_pyomo.version import __version__ as __version__

if TYPE_CHECKING:
    from dtu_pyomo.driver import solve
    from dtu_pyomo.fitting.fit import fit
    from dtu_pyomo.fleet.solving import solve_fleet
    from dtu_pyomo.live.running import run
    from dtu_pyomo.operation.control import control
    from dtu_pyomo.operation.deliver import deliver
    from dtu_pyomo.results.plan import Plan, load_plan
    from dtu_pyomo.scenario.examples import init
    from dtu_pyomo.scenario.scenario import Scenario, load
    from dtu_pyomo.settlement.settle import settle
    from dtu_pyomo.studies.backtesting.backtest import backtest
    from dtu_pyomo.studies.comparing import compare
    from dtu_pyomo.studies.sweeping import sweep
    from dtu_pyomo.thermal.model import ThermalModel

__all__ = [
    "InfeasibleError",
    "InputError",
    "Plan",
    "Scenario",
    "SolverError",
    "ThermalModel",
    "backtest",
    "compare",
    "control",
    "deliver",
    "fit",
    "init",
    "load",
    "load_plan",
    "run",
    "settle",
    "solve",
    "solve_fleet",
    "sweep",
]

# Imported on first use, so that `--help` does not wait for Pyomo and pandas.
_HOMES = {
    "Plan": "results.plan",
    "Scenario": "scenario.scenario",
    "ThermalModel": "thermal.model",
    "backtest": "studies.backtesting.backtest",
    "compare": "studies.comparing",
    "control": "operation.control",
    "deliver": "operation.deliver",
    "fit": "fitting.fit",
    "init": "scenario.examples",
    "load": "scenario.scenario",
    "load_plan": "results.plan",
    "run": "live.running",
    "settle": "settlement.settle",
    "solve": "driver",
    "solve_fleet": "fleet.solving",
    "sweep": "studies.sweeping",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__

"""What the user asks to be fitted, and the model that either estimator returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from dtu_pyomo.config.buildings import Carnot, Link, Node, RcNetwork
from dtu_pyomo.config.weekly import Weekly
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.fitting.state_space import StateSpace

SENSOR_K = 0.02
"""No thermometer is trusted further than this, however well the model fits."""


@dataclass(frozen=True)
class Specification:
    """What is known of the building before its log is fitted."""

    mode: str
    cop: float | Carnot
    """The heat moved for each kW in the log's plant column, so 1 for a column of heat."""
    fit_cop_slope: bool = False
    """Whether `cop` is only a mean, about which the COP may follow the weather."""
    nodes: int | None = None
    """None leaves the choice to the log."""
    constant_gain: bool = False
    """Whether an output-error fit gets a gain. A prediction-error fit always has gains."""
    timezone: str | None = None
    """The clock of the weekly gains."""

    @property
    def sign(self) -> int:
        """Of the heat that the plant adds to the room."""
        return 1 if self.mode == "heating" else -1


class Estimate(NamedTuple):
    """A value with its standard error."""

    value: float
    error: float


@dataclass(frozen=True, eq=False)
class FittedModel:
    """A fitted network. Its plant is rated at 1 kW, so its normalised power is in the kW of the log's plant column."""

    network: RcNetwork
    parameters: Mapping[str, Estimate]
    heat_loss_kw_per_k: Estimate
    relative_error: float
    """A relative standard error: of the stored heat, or of an output-error fit's least certain parameter."""
    free_run_c: Array | None = None
    """Every node at every row. Only an output-error fit has it, as it estimates the starting state too."""
    appliance_gain_kw: Array | None = None
    """In each interval, the gain from metered appliances above their weekly mean."""

    @property
    def nodes(self) -> int:
        return len(self.network.nodes)

    @property
    def by_output_error(self) -> bool:
        return self.free_run_c is not None

    @property
    def has_weekly_gains(self) -> bool:
        return isinstance(self.network.nodes["air"].gains_kw, Weekly)

    @cached_property
    def system(self) -> StateSpace:
        return StateSpace.of(self.network)


def network_of(mode: str, nodes: Mapping[str, Mapping[str, Any]], links: Sequence[tuple[str, str, float]]) -> RcNetwork:
    """A network whose first node is the air. It is not validated, because a search builds hundreds."""
    return RcNetwork.model_construct(
        model="rc_network",
        mode=mode,
        max_power_kw=1.0,
        cop=1.0,
        controlled="air",
        nodes={name: Node.model_construct(initial_temperature_c=0.0, **keys) for name, keys in nodes.items()},
        links=tuple(Link.model_construct(between=link[:2], conductance_kw_per_k=link[2]) for link in links),
    )

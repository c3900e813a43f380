"""The output-error method: least squares on the temperature of a free run.

It suits an experiment in an empty building, where the only error is the thermometer's. The model is the air alone,
or the air behind one mass. See Ljung, System Identification: Theory for the User, 2nd edition (1999).
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares

from dtu_pyomo.config.buildings import OUTDOOR, RcNetwork
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.fitting.cop import cop_at
from dtu_pyomo.fitting.free_run import free_run
from dtu_pyomo.fitting.log import Log
from dtu_pyomo.fitting.model import SENSOR_K, Estimate, FittedModel, Specification, network_of
from dtu_pyomo.fitting.state_space import StateSpace

_SMALLEST, _LARGEST = 12, 10
"""How far the logarithm of a capacity or conductance may lie below and above that of the plant's heat."""
_LEAST = {"solar_aperture_m2": 0, "gains_kw": -np.inf}


@dataclass(frozen=True)
class _SeriesStructure:
    """Nodes in series: heat enters the air, and leaves through each node in turn.

    Its parameter vector has the logarithms of the capacities, those of the conductances, and then the `extras`.
    """

    mode: str
    nodes: int
    extras: tuple[str, ...]
    """Which of the air's `solar_aperture_m2` and `gains_kw` are fitted."""

    @property
    def names(self) -> list[str]:
        return ["air", "mass"][: self.nodes]

    @property
    def links(self) -> list[tuple[str, str]]:
        return list(zip(self.names, [*self.names[1:], OUTDOOR], strict=True))

    def values(self, x: Array) -> Array:
        return np.r_[np.exp(x[: 2 * self.nodes]), x[2 * self.nodes :]]

    def network(self, x: Array) -> RcNetwork:
        values = iter(self.values(x).tolist())
        nodes = {name: {"capacity_kwh_per_k": next(values)} for name in self.names}
        links = [(inner, outer, next(values)) for inner, outer in self.links]
        nodes["air"] |= dict(zip(self.extras, values, strict=True))
        return network_of(self.mode, nodes, links)


def fit_output_error(
    log: Log, rows: Array, spec: Specification, nodes: int, guess: FittedModel | None = None
) -> FittedModel:
    """The best fit to the readings in `rows`. An earlier fit with one node, or with as many, helps it start."""
    wanted = {"solar_aperture_m2": log.irradiance_w_per_m2.any(), "gains_kw": spec.constant_gain}
    structure = _SeriesStructure(spec.mode, nodes, tuple(name for name in wanted if wanted[name]))
    heat_kw = log.plant_kw * cop_at(spec.cop, spec.mode, log.outdoor_c)
    starts = _one_node_starts(structure, log, heat_kw)
    if nodes == 2:
        one = guess if guess and guess.nodes == 1 else fit_output_error(log, rows, spec, 1)
        starts = _two_node_starts(_as_x(one))
    if guess and guess.nodes == nodes:
        starts.insert(0, _as_x(guess))

    def simulated_c(x: Array) -> Array:
        network = structure.network(x)
        return free_run(StateSpace.of(network), log, spec.sign * heat_kw + network.nodes["air"].gains_kw, rows)

    def residuals(x: Array) -> Array:
        return (simulated_c(x)[0] - log.indoor_c)[rows]

    most_kw, logarithms = float(np.abs(heat_kw).max()), 2 * nodes
    lower = [np.log(most_kw) - _SMALLEST] * logarithms + [_LEAST[name] for name in structure.extras]
    upper = [np.log(most_kw) + _LARGEST] * logarithms + [np.inf] * len(structure.extras)
    scale = [1.0] * logarithms + [most_kw] * len(structure.extras)
    results = [
        least_squares(residuals, np.clip(x, lower, upper), bounds=(lower, upper), x_scale=scale, ftol=1e-7, max_nfev=60)
        for x in starts
    ]
    best = min(results, key=lambda result: result.cost)
    model = _model(structure, best.x, _covariance(best.jac * scale, best.fun) * np.outer(scale, scale))
    return replace(model, network=model.network.model_copy(update={"cop": spec.cop}), free_run_c=simulated_c(best.x))


def _model(structure: _SeriesStructure, x: Array, covariance: Array) -> FittedModel:
    nodes = structure.nodes
    names = [f"{node}.capacity_kwh_per_k" for node in structure.names]
    names += [f"{inner}-{outer}.conductance_kw_per_k" for inner, outer in structure.links]
    names += [f"air.{name}" for name in structure.extras]
    values, errors = structure.values(x), np.sqrt(np.diag(covariance))
    relative_error = float(errors[: 2 * nodes].max())
    errors[: 2 * nodes] *= values[: 2 * nodes]  # a logarithm's error is relative
    links = slice(nodes, 2 * nodes)
    loss = 1 / (1 / values[links]).sum()
    gradient = loss**2 / values[links]
    loss_error = np.sqrt(abs(gradient @ covariance[links, links] @ gradient))
    parameters = dict(zip(names, map(Estimate, values.tolist(), errors.tolist()), strict=True))
    return FittedModel(structure.network(x), parameters, Estimate(float(loss), float(loss_error)), relative_error)


def _as_x(model: FittedModel) -> Array:
    values = np.array([parameter.value for parameter in model.parameters.values()])
    return np.r_[np.log(values[: 2 * model.nodes]), values[2 * model.nodes :]]


def _one_node_starts(structure: _SeriesStructure, log: Log, heat_kw: Array) -> list[Array]:
    """A quick, a middling and a slow building, each with the heat loss that the log's means give."""
    mean_kw = float(np.abs(heat_kw).mean())
    loss = mean_kw / max(float(np.nanmean(np.abs(log.indoor_c - log.outdoor_c))), 1)
    extras = [0.1 * mean_kw] * len(structure.extras)
    return [np.array([np.log(loss * hours), np.log(loss), *extras]) for hours in (3, 30, 300)]


def _two_node_starts(one: Array) -> list[Array]:
    """The one node, split in a few ways that keep its capacity and heat loss."""
    capacity, loss = np.exp(one[:2])
    splits = ((0.3, 5), (0.05, 10), (0.3, 1.5))  # the air's share of the capacity; the inner conductance over the loss
    return [
        np.r_[np.log([share * capacity, (1.2 - share) * capacity, inner * loss, loss * inner / (inner - 1)]), one[2:]]
        for share, inner in splits
    ]


def _covariance(jacobian: Array, residuals: Array) -> Array:
    """Of the parameters. The errors of a free run are autocorrelated, so the rows count as fewer independent ones."""
    variance = float(np.mean(residuals**2)) + SENSOR_K**2
    correlation = max(float(np.mean(residuals[1:] * residuals[:-1])) / variance, 0)
    independent = max(len(residuals) * (1 - correlation) / (1 + correlation), 2)
    _, sizes, directions = np.linalg.svd(jacobian, full_matrices=False)
    return (directions.T / np.maximum(sizes, 1e-9) ** 2) @ directions * variance * len(residuals) / independent

"""Least squares on the freely simulated temperature, and how far to trust the answer."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.fitting.free_run import Chain, free_run
from dtu_pyomo.fitting.log import Log
from dtu_pyomo.fitting.model import Model, Parameter

SENSOR_K = 0.02
"""No thermometer is trusted further than this, however well the model fits."""

_SMALLEST, _LARGEST = 12, 10
"""How far the logarithm of a capacity or conductance may lie below and above that of the plant's heat."""
_LEAST = {"solar_aperture_m2": 0, "gains_kw": -np.inf}


@dataclass(frozen=True)
class Form:
    """What is fitted. Capacities and conductances are searched as logarithms, which keeps them positive."""

    mode: str
    nodes: int
    extras: tuple[str, ...]
    """Which of the air's `solar_aperture_m2` and `gains_kw`."""

    def chain(self, x: Array) -> Chain:
        positive, extras = (
            np.exp(x[: 2 * self.nodes]).tolist(),
            zip(self.extras, x[2 * self.nodes :].tolist(), strict=True),
        )
        return Chain(self.mode, tuple(positive[: self.nodes]), tuple(positive[self.nodes :]), **dict(extras))


def fit_chain(form: Form, log: Log, rows: Array, guess: Model | None = None) -> Model:
    """The best fit to the readings in `rows`. An earlier fit with one node, or with as many, helps it start."""
    starts = _one_node_starts(form, log)
    if form.nodes == 2:
        one = guess if guess and guess.nodes == 1 else fit_chain(replace(form, nodes=1), log, rows)
        starts = _two_node_starts(_as_x(one))
    if guess and guess.nodes == form.nodes:
        starts.insert(0, _as_x(guess))

    def residuals(x: Array) -> Array:
        return (free_run(form.chain(x), log, rows)[0] - log.indoor_c)[rows]

    heat_kw, logarithms = float(np.abs(log.plant_kw).max()), 2 * form.nodes
    lower = [np.log(heat_kw) - _SMALLEST] * logarithms + [_LEAST[name] for name in form.extras]
    upper = [np.log(heat_kw) + _LARGEST] * logarithms + [np.inf] * len(form.extras)
    scale = [1.0] * logarithms + [heat_kw] * len(form.extras)
    results = [
        least_squares(residuals, np.clip(x, lower, upper), bounds=(lower, upper), x_scale=scale, ftol=1e-7, max_nfev=60)
        for x in starts
    ]
    best = min(results, key=lambda result: result.cost)
    covariance = _covariance(best.jac * scale, best.fun) * np.outer(scale, scale)
    return _model(form, best.x, covariance, free_run(form.chain(best.x), log, rows))


def _model(form: Form, x: Array, covariance: Array, run_c: Array) -> Model:
    chain, nodes = form.chain(x), form.nodes
    names = [f"{node}.capacity_kwh_per_k" for node in chain.nodes]
    names += [f"{inner}-{outer}.conductance_kw_per_k" for inner, outer, _ in chain.links]
    names += [f"air.{name}" for name in form.extras]
    values, errors = np.r_[np.exp(x[: 2 * nodes]), x[2 * nodes :]], np.sqrt(np.diag(covariance))
    doubt = float(errors[: 2 * nodes].max())
    errors[: 2 * nodes] *= values[: 2 * nodes]  # a logarithm's error is relative
    weights = chain.heat_loss_kw_per_k**2 / np.array(chain.conductances_kw_per_k)
    loss_error = np.sqrt(abs(weights @ covariance[nodes : 2 * nodes, nodes : 2 * nodes] @ weights))
    parameters = dict(zip(names, map(Parameter, values.tolist(), errors.tolist()), strict=True))
    return Model(chain.network, parameters, Parameter(chain.heat_loss_kw_per_k, float(loss_error)), doubt, run_c)


def _as_x(model: Model) -> Array:
    values = np.array([parameter.value for parameter in model.parameters.values()])
    return np.r_[np.log(values[: 2 * model.nodes]), values[2 * model.nodes :]]


def _one_node_starts(form: Form, log: Log) -> list[Array]:
    """Heat loss from the mean balance, with a quick, a middling and a slow building."""
    heat_kw = float(np.abs(log.plant_kw).mean())
    loss = heat_kw / max(float(np.nanmean(np.abs(log.indoor_c - log.outdoor_c))), 1)
    extras = [0.1 * heat_kw] * len(form.extras)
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
    """Neighbouring errors of a free run are much alike, so the rows count as fewer independent ones."""
    variance = float(np.mean(residuals**2)) + SENSOR_K**2
    alike = max(float(np.mean(residuals[1:] * residuals[:-1])) / variance, 0)
    independent = max(len(residuals) * (1 - alike) / (1 + alike), 2)
    _, sizes, directions = np.linalg.svd(jacobian, full_matrices=False)
    return (directions.T / np.maximum(sizes, 1e-9) ** 2) @ directions * variance * len(residuals) / independent

"""The paper's own method (Appendix A): step controls, the exact solution, loss functions and SLSQP."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.signal import lfilter
from scipy.special import expit

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.errors import InputError
from dtu_pyomo.plant.plant import Plant
from dtu_pyomo.problems.capacity import payment_weights

MAX_STEPS = 1440
MAX_ITERATIONS = 1000

Graded = tuple[float, Array]
"""A value and its gradient."""
Function = Callable[[Array], Graded]


@dataclass(frozen=True)
class Settings:
    theta: float = 50
    """The sharpness of the smoothed ramp."""
    epsilon: float = 1e-4
    """The loss allowed in A.5."""
    terminal_weight: float = 1
    """Lambda in A.4."""


class AppendixA:
    """The three problems of one building as the paper solves them, for `compare` to set against IPOPT."""

    def __init__(self, plant: Plant, settings: Settings) -> None:
        if len(plant.start_c) > 1 or not plant.is_linear or np.ptp(plant.rates.state) > 1e-12:
            raise InputError(
                "building: Appendix A rests on equation 12, so it covers only a linear building with one node; "
                "compare on one of those."
            )
        if not plant.bill.is_linear:
            raise InputError(
                "site: Appendix A has one price for each step, so it covers no surplus and no peak charge; compare "
                "without site.generation_kw and market.peak_price."
            )
        if plant.grid.steps > MAX_STEPS:
            raise InputError(
                f"horizon: SLSQP is dense, so compare is limited to {MAX_STEPS:,} steps; use longer steps."
            )
        self.plant, self.settings, self.step_min = plant, settings, plant.grid.step_min
        step = plant.rates.after(self.step_min)
        self._decay, self._push, self._drift = step.state[0, 0, 0], step.power[:, 0], step.constant[:, 0]
        self._price = plant.net_cost.per_power / plant.money_per_unit
        self._pay = payment_weights(plant)
        # The trapezoid rule on the step ends; the start is inside the limits and adds nothing.
        self._weights_min = np.append(np.full(plant.grid.steps - 1, self.step_min), self.step_min / 2)

    def reference(self, start: Array) -> Array:
        return self._minimise(lambda u: self.energy(u, self.plant.config.regularisation.reference), [], start)

    def capacity(self, reference: Array, start: Array) -> Array:
        plant = self.plant
        allowed = float(self._price @ reference) - plant.config.market.min_profit / plant.money_per_unit

        def profit_margin(u: Array) -> Graded:  # constraint (iv) of equation 14
            cost, gradient = self.net_cost(u, reference, 0)
            return allowed - cost, -gradient

        return self._minimise(
            lambda u: self.net_cost(u, reference, plant.config.regularisation.capacity), [profit_margin], start
        )

    def delivery(self, reference: Array, asked: Array, start: Array) -> Array:
        margin = self._within_epsilon(lambda u: self.instruction_loss(u, reference, asked))
        return self._minimise(lambda u: self.energy(u, self.plant.config.regularisation.delivery), [margin], start)

    def energy(self, u: Array, alpha: float) -> Graded:
        return self._price @ u + alpha * self.step_min * (u @ u), self._price + 2 * alpha * self.step_min * u

    def net_cost(self, u: Array, reference: Array, alpha: float) -> Graded:
        """Equation 15 with the smoothed ramp."""
        theta, sign = self.settings.theta, self.plant.terms.sign
        sharpened = theta * sign * (u - reference)
        cost, gradient = self.energy(u, alpha)
        return cost - self._pay @ np.logaddexp(0, sharpened) / theta, gradient - sign * self._pay * expit(sharpened)

    def temperature_loss(self, u: Array) -> Graded:
        """C1 of A.4, from A.1 and A.3. The gradient comes from one backward pass."""
        band, (start_c,) = self.plant.band, self.plant.start_c.values()
        recurrence = [1, -self._decay]  # equation 12
        x = lfilter([1], recurrence, self._push * u + self._drift, zi=[self._decay * start_c])[0]
        psi = np.minimum((band.end_max_c - x) * (x - band.end_min_c), 0)
        phi = min((band.final_max_c - x[-1]) * (x[-1] - band.final_min_c), 0)
        slope = 2 * self._weights_min * psi * (band.end_max_c + band.end_min_c - 2 * x)
        slope[-1] += 2 * self.settings.terminal_weight * phi * (band.final_max_c + band.final_min_c - 2 * x[-1])
        loss = self._weights_min @ psi**2 + self.settings.terminal_weight * phi**2
        return loss, self._push * lfilter([1], recurrence, slope[::-1])[::-1]

    def instruction_loss(self, u: Array, reference: Array, asked: Array) -> Graded:
        """C2 of A.4, from A.2 and A.3. Calls cover whole steps, so their indicator needs no smoothing."""
        sign = self.plant.terms.sign
        psi = np.where(asked > 0, np.minimum(sign * (u - reference) - asked, 0), 0)
        return self.step_min * (psi @ psi), 2 * self.step_min * sign * psi

    def _within_epsilon(self, loss: Function) -> Function:
        """A.5."""

        def margin(u: Array) -> Graded:
            value, gradient = loss(u)
            return self.settings.epsilon - value, -gradient

        return margin

    def _minimise(self, objective: Function, margins: list[Function], start: Array) -> Array:
        margins = [self._within_epsilon(self.temperature_loss), *margins]
        constraints = [{"type": "ineq", "fun": lambda u, m=m: m(u)[0], "jac": lambda u, m=m: m(u)[1]} for m in margins]
        cap = self.plant.terms.cap
        bounds, options = [(0, top) for top in cap], {"maxiter": MAX_ITERATIONS}
        result = minimize(
            objective, start, jac=True, method="SLSQP", bounds=bounds, constraints=constraints, options=options
        )
        return np.clip(np.nan_to_num(result.x), 0, cap)

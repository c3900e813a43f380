"""The problems worked out from a plain config by other means: exact steps, dense matrices, SciPy."""

from itertools import product

import numpy as np
from scipy.linalg import expm
from scipy.optimize import minimize


class Oracle:
    def __init__(self, config, samples=12):
        self.step_min = config["horizon"]["step_min"]
        self.steps = round(config["horizon"]["duration_min"] / self.step_min)
        building, limits, market = config["building"], config["limits"], config["market"]
        self.max_kw, self.limits, self.heating = (building["max_power_kw"], limits, building["mode"] == "heating")
        self.sign = -1 if market.get("direction") == "turn_down" else 1
        price, payment = (self.per_step(market[key]) for key in ("electricity_price", "utilisation_payment"))
        self.price, self.payment = (self.step_min * v / np.abs(price).mean() for v in (price, payment))
        self.cap = np.minimum(self.per_step(limits.get("power_kw", np.inf)) / self.max_kw, 1)
        system, start_c = _system(building, config.get("weather", {}).get("outdoor_c"))
        # Temperatures are affine in the powers: a column a step, and a last one for the constant.
        state = np.zeros((len(start_c) + 2, self.steps + 1))
        state[:-2, -1], state[-1, -1] = start_c, 1
        moves = [expm(system * self.step_min * share**2) for share in np.linspace(0, 1, samples + 1)[1:]]
        rows = []
        for k in range(self.steps):
            state[-2] = np.arange(self.steps + 1) == k
            rows.append([(move @ state)[0] for move in moves])
            state = moves[-1] @ state
        self._temperature = np.array(rows)

    def per_step(self, value):
        return np.array(value["values"]) if isinstance(value, dict) else np.full(self.steps, float(value))

    def temperatures_c(self, power_kw):
        """A row a step, ending at the step's end."""
        return self._temperature @ np.append(np.asarray(power_kw) / self.max_kw, 1)

    def violation_k(self, power_kw):
        path_c, limits = self.temperatures_c(power_kw), self.limits
        final_k = (path_c[-1, -1] - limits["final_c"]) * (-1 if self.heating else 1)
        return max(limits["min_c"] - path_c.min(), path_c.max() - limits["max_c"], final_k)

    def limit_rows(self):
        """Rows on the power in kW, and the least that each may be."""
        rows, limits, side = self._temperature.reshape(-1, self.steps + 1), self.limits, 1 if self.heating else -1
        matrix = np.vstack([rows, -rows, side * rows[-1:]])
        least = np.r_[np.repeat([limits["min_c"], -limits["max_c"]], len(rows)), side * limits["final_c"]]
        return matrix[:, :-1] / self.max_kw, least - matrix[:, -1]

    def holding_kw(self, ends_c, first_kw=()):
        """A thermostat's power, with these set-points for the steps' ends. The first steps' power may be given."""
        u = np.zeros(self.steps)
        u[: len(first_kw)] = np.asarray(first_kw) / self.max_kw
        for k, row in list(enumerate(self._temperature[:, -1]))[len(first_kw) :]:
            u[k] = np.clip((ends_c[k] - row @ np.append(u, 1)) / row[k], 0, self.cap[k])
        return u * self.max_kw

    def optimum(self, weights, alpha=0.01, bounds=None):
        """The least of weights . u + alpha * integral of u squared."""
        rows, limits, side = (self._temperature.reshape(-1, self.steps + 1), self.limits, -1 if self.heating else 1)
        matrix = np.vstack([rows, -rows, -side * rows[-1:]])
        offsets = np.r_[
            np.full(len(rows), -limits["min_c"]), np.full(len(rows), limits["max_c"]), side * limits["final_c"]
        ]
        square = alpha * self.step_min
        result = minimize(
            lambda u: ((weights @ u + square * u @ u) / 30, (weights + 2 * square * u) / 30),
            self.cap / 2,
            jac=True,
            method="SLSQP",
            bounds=bounds or [(0, cap) for cap in self.cap],
            constraints={
                "type": "ineq",
                "fun": lambda u: matrix @ np.append(u, 1) + offsets,
                "jac": lambda u: matrix[:, :-1],
            },
            options={"ftol": 1e-10, "maxiter": 300},
        )
        return 30 * result.fun if self.violation_k(result.x * self.max_kw) < 1e-5 else np.inf

    def listing(self, reference_kw, alpha=0.01):
        """Problem 2's optimum over every pattern. A step that is charged is held on its side of the reference."""
        reference, best = np.asarray(reference_kw) / self.max_kw, np.inf
        for pattern in product((0, 1), repeat=self.steps):
            paid = self.sign * self.payment * pattern
            sides = [
                (0, r) if (self.sign > 0) != w else (r, c) for w, r, c in zip(pattern, reference, self.cap, strict=True)
            ]
            bounds = [side if pay < 0 else (0, c) for side, pay, c in zip(sides, self.payment, self.cap, strict=True)]
            best = min(
                best, self.optimum(self.price - paid, alpha, [(min(b), max(b)) for b in bounds]) + paid @ reference
            )
        return best


def _system(building, outdoor_c):
    """d/dt of (temperatures, u, 1), a minute."""
    if "nodes" not in building:
        off_c, on_c = building["off_temperature_c"], building["on_temperature_c"]
        rows = np.array([[-1, on_c - off_c, off_c]]) / building["time_constant_min"]
        return np.pad(rows, ((0, 2), (0, 0))), [building["initial_temperature_c"]]
    names, nodes = list(building["nodes"]), list(building["nodes"].values())
    rows = np.zeros((len(names), len(names) + 2))
    rows[0, -2] = building["cop"] * building["max_power_kw"] * (1 if building["mode"] == "heating" else -1)
    rows[:, -1] = [node.get("gains_kw", 0) for node in nodes]
    for link in building["links"]:
        (first, second), conductance = link["between"], link["conductance_kw_per_k"]
        i = names.index(first)
        if second == "outdoor":
            rows[i, [i, -1]] += -conductance, conductance * outdoor_c
        else:
            j = names.index(second)
            rows[np.ix_([i, j], [i, j])] += conductance * np.array([[-1, 1], [1, -1]])
    rows /= 60 * np.array([[node["capacity_kwh_per_k"]] for node in nodes])
    return np.pad(rows, ((0, 2), (0, 0))), [node["initial_temperature_c"] for node in nodes]

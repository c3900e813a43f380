"""A small pool from plain configs, and its best bid by a listing of all times, with SciPy on dense matrices."""

import json
from itertools import combinations

import numpy as np
import pandas as pd
from helpers import random_config
from oracle import Oracle
from scipy.linalg import block_diag
from scipy.optimize import linprog

import dtu_pyomo as dtu


def members_table(write, configs):
    """A row for each config, with its building in a file of its own."""
    rows = [
        {
            "name": f"M{i}",
            "building.file": write(f"{i}.yaml", json.dumps(config["building"])).name,
            "weather.outdoor_c": config["weather"]["outdoor_c"],
        }
        | {f"limits.{key}": value for key, value in config["limits"].items()}
        for i, config in enumerate(configs)
    ]
    return write("members.csv", pd.DataFrame(rows).to_csv(index=False))


def mixed_pool(write, count, market, seed=0, steps=6, **keys):
    """Heated and cooled, of one to three nodes. Returns the fleet's scenario, and each member's own config."""
    market = {"electricity_price": 10, "utilisation_payment": 12} | market
    configs = [random_config(100 * seed + i, steps, nodes=1 + i % 3) | {"market": market} for i in range(count)]
    return dtu.Scenario(
        members=members_table(write, configs), horizon=configs[0]["horizon"], market=market, **keys
    ), configs


def whole_bid(plan):
    return [
        {key: block[key] for key in ("start_min", "end_min", "power_kw")} for block in plan.summary["bid"]["blocks"]
    ]


def by_member(plan, column):
    return plan.member_schedules[column].to_numpy().reshape(len(plan.members), -1)


class Listing:
    """For flat prices in pence, half-hour steps and periods, and at most two blocks of an hour or more."""

    def __init__(self, configs, plan):
        oracles, self.market = [Oracle(config) for config in configs], configs[0]["market"]
        self.steps, self.sign, self.reference_kw = oracles[0].steps, oracles[0].sign, by_member(plan, "reference_kw")
        self.most_kw = np.repeat([oracle.max_kw for oracle in oracles], self.steps)
        self.origin_kw = np.broadcast_to(self.market.get("baseline_kw", self.reference_kw.sum(axis=0)), self.steps)
        matrices, limits = zip(*map(_limits, oracles, self.reference_kw), strict=True)
        self.matrix, self.limits = block_diag(*matrices), np.concatenate(limits)

    def best_profit(self, min_kw):
        spans = [(a, b) for a in range(self.steps) for b in range(a + 2, self.steps + 1)]
        times = [(span,) for span in spans] + [(x, y) for x, y in combinations(spans, 2) if x[1] <= y[0]]
        return max(0, *(self._profit(blocks, [(min_kw, None)] * len(blocks)) for blocks in times))

    def can_deliver(self, calls, called_step):
        blocks = [(round(call["start_min"] / 30), round(call["end_min"] / 30)) for call in calls]
        return self._profit(blocks, [(0.9999 * call["power_kw"],) * 2 for call in calls], [called_step]) > -np.inf

    def _profit(self, blocks, ranges_kw, called_steps=None):
        """The variables are every member's power for each block that may be called first, and then the offers."""
        market, size, notice_min = self.market, self.most_kw.size, self.market.get("notice_min")
        if called_steps is None:
            called_steps = [0] if notice_min is None else [max(start - notice_min // 30, 0) for start, _ in blocks]
        step_of, ways = np.arange(size) % self.steps, len(called_steps)
        rows = [np.pad(block_diag(*[self.matrix] * ways), ((0, 0), (0, len(blocks))))]
        limits, bounds = [np.tile(self.limits, ways)], []
        for first, called in enumerate(called_steps):
            each = zip(step_of, self.reference_kw.ravel(), self.most_kw, strict=True)
            bounds += [(kw, kw) if k < called else (0, most) for k, kw, most in each]
            for b in range(first, len(blocks)):
                for k in range(*blocks[b]):
                    row = np.zeros(ways * size + len(blocks))
                    row[first * size : (first + 1) * size], row[ways * size + b] = -self.sign * (step_of == k), 1
                    rows.append(row[None])
                    limits.append([-self.sign * self.origin_kw[k]])
        chance = market.get("call_probability", 1)
        price = chance * market["electricity_price"] / 200  # pounds for a kW over a step
        pay = (market.get("availability_payment", 0) + chance * market["utilisation_payment"]) / 200
        cost = np.r_[np.full(size, price), np.zeros((ways - 1) * size), [pay * (start - end) for start, end in blocks]]
        result = linprog(cost, np.vstack(rows), np.concatenate(limits), bounds=bounds + ranges_kw)
        return price * self.reference_kw.sum() - result.fun if result.success else -np.inf


def _limits(oracle, reference_kw):
    """As `matrix @ power_kw <= limits`, widened by as much as the reference strays."""
    idle_c = oracle.temperatures_c(np.zeros(oracle.steps)).ravel()
    per_kw = np.array([oracle.temperatures_c(kw).ravel() - idle_c for kw in np.eye(oracle.steps)]).T
    side, limits = -1 if oracle.heating else 1, oracle.limits
    matrix = np.vstack([per_kw, -per_kw, side * per_kw[-1:]])
    room_k = np.r_[limits["max_c"] - idle_c, idle_c - limits["min_c"], side * (limits["final_c"] - idle_c[-1])]
    return matrix, np.maximum(room_k, matrix @ reference_kw)

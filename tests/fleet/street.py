"""Synthetic one-node homes, run in closed loop by their own closed-form steps."""

import numpy as np
import pandas as pd
from pool_listing import by_member

import dtu_pyomo as dtu

OUTDOOR_C, LOW_C, HIGH_C = 3, 19, 23


class Street:
    """Heat pumps that hold 21 °C for four hours, and sell a move of two hours from minute 60."""

    def __init__(self, write, count, direction="turn_down", seed=0, step_min=15, **keys):
        draw = np.random.default_rng(seed).uniform
        self.max_kw, self.minutes, self.on_c = draw(2, 5, count), draw(900, 3000, count), draw(35, 50, count)
        self.names, self.step_min = [f"Home {i}" for i in range(count)], step_min
        self.sign = 1 if direction == "turn_up" else -1
        columns = {"max_power_kw": self.max_kw, "time_constant_min": self.minutes, "on_temperature_c": self.on_c}
        table = pd.DataFrame({"name": self.names} | {f"building.{key}": each for key, each in columns.items()})
        usual, called = (20, 30) if self.sign > 0 else (30, 20)  # so that no home moves but for the call
        prices = {"values": [usual, called, called, usual], "every_min": 60}
        config = {
            "members": write("homes.csv", table.to_csv(index=False)),
            "horizon": {"duration_min": 240, "step_min": step_min},
            "building": {"mode": "heating", "off_temperature_c": OUTDOOR_C, "initial_temperature_c": 21},
            "thermostat": {"setpoint_c": 21},
            "limits": {"min_c": LOW_C, "max_c": HIGH_C},
            "market": {"direction": direction, "reference": "thermostat"}
            | {"electricity_price": prices, "price_after": usual, "utilisation_payment": 60},
            "bid": {"min_block_min": 120, "max_blocks": 1, "window": {"start_min": 60, "end_min": 180}},
        }
        self.scenario = dtu.Scenario(**config | keys)

    def run(self, plan, ignoring=(), silent=(), from_min=0, metered=True):
        """From that minute, some homes hold 21 °C whatever they are told, and the silent ones also stop reporting."""
        room_c, rows, kept = np.full(len(self.names), 21.0), [], np.exp(-self.step_min / self.minutes)
        self.powers_kw, self.rooms_c, self.results = [], [], []
        for minute in range(0, 180, self.step_min):
            lost = [*ignoring, *silent] if minute >= from_min else []
            now = pd.DataFrame({"member": self.names, "time_min": minute, "indoor_c": room_c})
            now = now.drop(list(silent) if minute > from_min else [])
            result = dtu.control(plan, pd.concat([*rows, now], ignore_index=True), at=minute)
            orders = result.table[["setpoint_c", "min_kw", "max_kw"]].to_numpy().copy()
            orders[lost] = 21, 0, np.inf
            heading_c = (orders[:, 0] - kept * room_c) / (1 - kept)
            power_kw = self.max_kw * (heading_c - OUTDOOR_C) / (self.on_c - OUTDOOR_C)
            power_kw = power_kw.clip(orders[:, 1], np.minimum(orders[:, 2], self.max_kw))
            room_c = kept * room_c + (1 - kept) * (OUTDOOR_C + (self.on_c - OUTDOOR_C) * power_kw / self.max_kw)
            rows.append(now.assign(power_kw=pd.Series(power_kw)) if metered else now)
            self.powers_kw.append(power_kw), self.rooms_c.append(room_c), self.results.append(result)
        assert np.min(self.rooms_c) >= LOW_C - 0.01 and np.max(self.rooms_c) <= HIGH_C + 0.01
        steps = len(self.powers_kw)
        asked_kw = plan.schedule.instructed_kw.to_numpy()[:steps]
        moved_kw = self.sign * (np.sum(self.powers_kw, axis=1) - by_member(plan, "reference_kw").sum(axis=0)[:steps])
        return (moved_kw[asked_kw > 0] / asked_kw[asked_kw > 0]).round(6)

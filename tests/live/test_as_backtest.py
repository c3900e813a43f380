"""What `run` does on a day is what `backtest` does on it."""

import math

import numpy as np
import pytest
from houses import BUILDING, CAPACITY_KWH_PER_K, COP, LOSS_KW_PER_K, House, iso

import dtu_pyomo as dtu

PRICES = {"values": [14, 9, 12, 20, 16, 15, 11, 13], "every_min": 30}


class ObedientHouse(House):
    """The backtest's plant: each step, the steady power that ends at the set-point, within the order's bounds."""

    def advance(self, until):
        while self.now_s < until:
            order = self.orders[-1]
            kept = math.exp(-LOSS_KW_PER_K / CAPACITY_KWH_PER_K / 2)
            unheated_c, k_per_kw = 5 + (self.indoor_c - 5) * kept, COP / LOSS_KW_PER_K * (1 - kept)
            power_kw = np.clip((order["setpoint_c"] - unheated_c) / k_per_kw, order["min_kw"], order["max_kw"])
            self.log(f"{iso(self.now_s)},{self.indoor_c:.6f},5,{power_kw:.6f}")
            self.trace.append((self.now_s, self.indoor_c, power_kw))
            self.now_s, self.indoor_c = self.now_s + 1800, unheated_c + k_per_kw * power_kw
            self.log(f"{iso(self.now_s)},{self.indoor_c:.6f},5,")


def test_two_days_have_the_same_bids_deliveries_pay_and_energy(tmp_path, without_pictures):
    believed = BUILDING | {"cop": 1.1 * COP}  # so that the log has something to correct
    house = ObedientHouse(
        tmp_path,
        "12 22:00",
        building=believed,
        horizon={"start": "2026-01-12 22:00"},
        limits={"min_c": 19.5, "max_c": 22},
        market={"electricity_price": PRICES, "notice_min": 60},
        run={"plan_before_min": 0},
    )
    calls = [("13 00:00", "13 01:00", 1.5), ("14 00:00", "14 01:00", 1)]
    house.call(*calls)
    backtest = dtu.backtest(dtu.load(house.config), 2, calls=tmp_path / "calls.csv", actual=BUILDING).table

    for call in calls:
        house.call()
        house.tick(house.now_s)
        house.tick(house.now_s + 1800)
        house.call(call)  # at its notice
        house.ticks(house.now_s + 7 * 1800)
        house.advance(house.now_s + 20 * 3600)
    for key in ("bid_kwh", "called_kwh", "delivered_kwh", "payment", "kelvin_hours"):
        assert [float(row[key]) for row in house.ledger] == pytest.approx(backtest[key].tolist(), abs=2e-3), key
    assert backtest.called_kwh.tolist() == [1.5, 1]
    energy_kwh = np.reshape([power_kw / 2 for *_, power_kw in house.trace], (2, -1)).sum(axis=1)
    assert energy_kwh == pytest.approx(backtest.energy_kwh.to_numpy(), abs=2e-3)

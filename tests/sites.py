"""A synthetic site, simulated apart from the package: a network with people in it, behind a thermostat."""

import numpy as np
import pandas as pd
from scipy.linalg import expm

STEP = pd.Timedelta("15min")
COP = 3


class Site:
    """Air, and masses that link to the air. `gains_kw` is a function of the time, and `hidden_kw` adds to it."""

    def __init__(self, seed=0, nodes=2, mode="heating", start="2026-01-05", zone="UTC", occupied=True, noise_k=0):
        self.random = random = np.random.default_rng(seed)
        self.mode, self.side, self.noise_k = mode, 1 if mode == "heating" else -1, noise_k
        self.loss = loss = random.uniform(0.5, 3)
        hours = {1: [random.uniform(10, 25)], 2: [random.uniform(2, 5), 50], 3: [1.5, 8, 90]}[nodes]
        self.capacities = loss * np.array(hours)
        self.inner = loss * np.array({1: [], 2: [random.uniform(3, 6)], 3: [8, 5]}[nodes])
        self.max_kw = loss * 60 / COP
        self.people_kw, self.hidden_kw = 5 * loss * occupied, 0
        flows = np.diag(-np.r_[loss + self.inner.sum(), self.inner])
        flows[0, 1:] = flows[1:, 0] = self.inner
        system = np.pad(np.column_stack([flows, np.eye(nodes)[:, 0]]) / self.capacities[:, None], ((0, 1), (0, 0)))
        self._step = expm(system / 4)[:-1]
        self.now, self.state_c, self._rows = pd.Timestamp(start, tz=zone), np.full(nodes, 20.0), []
        self._first = self.now

    def outdoor_c(self, time):
        hours = (time - self._first) / pd.Timedelta("1h")
        return 20 - 15 * self.side + 3 * np.sin(hours / 24 * 2 * np.pi) + 4 * np.sin(hours / 37)

    def gains_kw(self, time):
        return self.people_kw * (time.weekday() < 5 and 9 <= time.hour < 17)

    def setback_c(self, time):
        return 20 + self.side * (1 if 6 <= time.hour < 22 else -3)

    def advance(self, setpoint_c, least_kw=0, most_kw=np.inf, appliances_kw=0):
        """One step, at the steady power that ends it at the set-point."""
        outdoor_c = self.outdoor_c(self.now)
        free_kw = self.loss * outdoor_c + self.gains_kw(self.now) + self.hidden_kw + appliances_kw
        coasted_c, push_k = self._step @ [*self.state_c, free_kw], self._step[:, -1] * self.side * COP
        power_kw = np.clip((setpoint_c - coasted_c[0]) / push_k[0], least_kw, min(most_kw, self.max_kw))
        read_c = self.state_c[0] + self.random.normal(0, self.noise_k)
        self._rows.append((self.now, read_c, outdoor_c, power_kw, appliances_kw))
        self.now, self.state_c = self.now + STEP, coasted_c + push_k * power_kw
        return power_kw

    def run(self, days):
        for _ in range(round(96 * days)):
            self.advance(self.setback_c(self.now))
        return self

    @property
    def log(self):
        """Its last row is now, and has only the indoor temperature."""
        rows = [*self._rows, (self.now, self.state_c[0], np.nan, np.nan, np.nan)]
        table = pd.DataFrame(rows, columns=["time", "indoor_c", "outdoor_c", "power_kw", "appliances_kw"])
        return table.set_index("time").round(4)

    def written(self, folder):
        self.log.to_csv(folder / "log.csv")
        return folder / "log.csv"

    def config(self, hours=6, **sections):
        """The true building from now on, written by hand, with temperatures that are only a guess."""
        names = ["air", "mass", "slab"][: len(self.capacities)]
        nodes = {
            name: {"capacity_kwh_per_k": capacity, "initial_temperature_c": 20}
            for name, capacity in zip(names, self.capacities.tolist(), strict=True)
        }
        nodes["air"]["gains_kw"] = {"weekly": {"weekdays": {"09:00": self.people_kw, "17:00": 0}, "weekend": 0}}
        links = zip(["outdoor", *names[1:]], [self.loss, *self.inner], strict=True)
        return {
            "horizon": {
                "start": self.now.isoformat(),
                "timezone": str(self.now.tz),
                "duration_min": 60 * hours,
                "step_min": 15,
            },
            "building": {
                "model": "rc_network",
                "mode": self.mode,
                "max_power_kw": self.max_kw,
                "cop": COP,
                "controlled": "air",
                "nodes": nodes,
                "links": [{"between": ["air", name], "conductance_kw_per_k": g} for name, g in links],
            },
            "weather": {
                "outdoor_c": {
                    "values": [self.outdoor_c(self.now + k * STEP) for k in range(4 * hours)],
                    "every_min": 15,
                }
            },
            "limits": {"min_c": 16, "max_c": 24},
            "market": {"electricity_price": 15, "utilisation_payment": 40},
        } | sections

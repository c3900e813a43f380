"""A synthetic site whose plant takes only a set-point, simulated apart from the package, minute by minute."""

import numpy as np
import pandas as pd
from scipy.linalg import fractional_matrix_power
from sites import COP, STEP, Site

import dtu_pyomo as dtu


class RealSite(Site):
    """With `swing_k`, how far short the plant starts and how far past it stops, it cycles. Otherwise it modulates.

    `fans_kw` and `is_enabled` are functions of the time.
    """

    def __init__(self, seed=0, swing_k=None, fans_kw=lambda time: 0, is_enabled=lambda time: True, **options):
        super().__init__(seed, **options)
        self.swing_k, self.fans_kw, self.is_enabled = swing_k, fans_kw, is_enabled
        self.max_kw *= 0.6
        whole = np.vstack([self._step, np.eye(len(self._step) + 1)[-1]])
        self._minute = fractional_matrix_power(whole, 1 / 15).real[:-1]
        self._is_on, self._setpoints_c, self.extremes_c = False, [], []

    def least_kw(self, _time):
        return 0

    def advance(self, setpoint_c):
        outdoor_c, start_c, powers_kw, room_c = self.outdoor_c(self.now), self.state_c[0], [], []
        free_kw = self.loss * outdoor_c + self.gains_kw(self.now) + self.hidden_kw
        most_kw, push_k = self.max_kw * self.is_enabled(self.now), self._minute[:, -1] * self.side * COP
        for _ in range(15):
            coasted_c = self._minute @ [*self.state_c, free_kw]
            if self.swing_k:
                short_k = self.side * (setpoint_c - self.state_c[0])
                self._is_on = short_k > (-self.swing_k[1] if self._is_on else self.swing_k[0])
            wanted_kw = most_kw * self._is_on if self.swing_k else (setpoint_c - coasted_c[0]) / push_k[0]
            powers_kw.append(np.clip(wanted_kw, self.least_kw(self.now), most_kw))
            self.state_c = coasted_c + push_k * powers_kw[-1]
            room_c.append(self.state_c[0])
        power_kw = np.mean(powers_kw) + self.fans_kw(self.now)
        self._rows.append((self.now, start_c, outdoor_c, power_kw, 0))
        self._setpoints_c.append(setpoint_c)
        self.extremes_c.append((min(room_c), max(room_c)))
        self.now += STEP
        return power_kw

    @property
    def log(self):
        log = super().log.drop(columns="appliances_kw")
        return log.assign(setpoint_c=pd.Series([*self._setpoints_c, np.nan], log.index))

    def fitted(self, folder, **options):
        columns = {"indoor": "indoor_c", "outdoor": "outdoor_c", "power": "power_kw", "setpoint": "setpoint_c"}
        known = {"cop": COP, "mode": self.mode, "max_power_kw": self.max_kw, "nodes": 2, "constant_cop": True}
        return dtu.fit(self.written(folder), **columns | known | options)

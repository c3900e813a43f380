"""A site's bill and its cheapest schedule, worked out in kW from a plain config with SciPy."""

import numpy as np
from helpers import random_config, series
from oracle import Oracle
from scipy.optimize import Bounds, LinearConstraint, milp


def random_site(seed, steps=8, step_min=30, nodes=1, convex=True, peak=True):
    """A feasible day with panels, other loads and a peak charge. Prices are in pence, and the peak's in pounds."""
    config = random_config(seed, steps, step_min, nodes) | {"regularisation": {"reference": 0}}
    draw, max_kw = np.random.default_rng([seed, 1]).uniform, config["building"]["max_power_kw"]
    sun = np.sin(np.linspace(-0.5, 3.6, steps)).clip(0) * draw(0.4, 1, steps)
    config["site"] = {
        "other_load_kw": series(max_kw * draw(0.05, 0.4, steps), step_min),
        "generation_kw": series(max_kw * draw(0.5, 1.6) * sun, step_min),
    }
    config["market"] |= {
        "direction": "turn_down" if seed % 4 == 3 else "turn_up",
        "electricity_price": series(draw(8 if convex else -10, 30, steps), step_min),
        "utilisation_payment": draw(10, 40),
        "export_price": series(draw(0, 8 if convex else 20, steps), step_min),
    }
    if peak:
        config["market"] |= {"peak_price": 10 ** draw(-1.5, 1), "peak_so_far_kw": max_kw * draw(0, 0.9)}
    return config


class SiteOracle(Oracle):
    def __init__(self, config):
        super().__init__(config)
        site, market = config.get("site", {}), config["market"]
        self.other_kw = self.per_step(site.get("other_load_kw", 0)) - self.per_step(site.get("generation_kw", 0))
        self.standby_kw = self.per_step(config["building"].get("standby_kw", 0))
        self.buy, self.sell, self.pay = (
            self.per_step(market.get(key, 0)) / 100 * self.step_min / 60
            for key in ("electricity_price", "export_price", "utilisation_payment")
        )
        self.peak_price, self.so_far_kw = market.get("peak_price", 0), market.get("peak_so_far_kw", 0)
        by_minute = np.repeat(np.eye(self.steps), self.step_min, axis=0)
        self.half_hours = by_minute.reshape(-1, 30, self.steps).mean(axis=1)

    def whole_bill(self, site_kw):
        imports, exports = np.maximum(site_kw, 0), np.maximum(-site_kw, 0)
        peak_kw = max(self.so_far_kw, *(self.half_hours @ imports))
        return self.buy @ imports - self.sell @ exports + self.peak_price * peak_kw

    def bill(self, plant_kw):
        return self.whole_bill(self.other_kw + np.asarray(plant_kw)) - self.whole_bill(self.other_kw)

    def least_bill(self, low_kw=0, high_kw=np.inf, paid_from_kw=None):
        """Less, with `paid_from_kw`, Problem 2's pay for moving from that. Infinite if there is no schedule.

        The columns are power, imports, exports, whether it imports, the move, whether that is paid, and the peak.
        """
        n, big = self.steps, self.max_kw + np.abs(self.other_kw).max() + self.standby_kw.max()
        power, imports, exports, importing, moved, paid = (np.eye(n, 6 * n + 1, k=i * n) for i in range(6))
        peak, (matrix, least) = np.eye(6 * n + 1)[-1], self.limit_rows()
        from_kw = self.sign * ((0 if paid_from_kw is None else np.asarray(paid_from_kw)) - self.standby_kw)
        idle_kw = self.other_kw + self.standby_kw
        rows = [
            (matrix @ power, least, np.inf),
            (power, low_kw - self.standby_kw, np.minimum(high_kw - self.standby_kw, self.cap * self.max_kw)),
            (imports - exports - power, idle_kw, idle_kw),
            (imports - big * importing, -np.inf, 0),
            (exports + big * importing, -np.inf, big),
            (peak - self.half_hours @ imports, 0, np.inf),
            (peak, self.so_far_kw, np.inf),
            (moved - big * paid, -np.inf, 0),
            (moved - self.sign * power + big * paid, -np.inf, big - from_kw),
        ]
        cost = self.buy @ imports - self.sell @ exports + self.peak_price * peak
        whole = (self.sell > self.buy) @ importing
        if paid_from_kw is not None:
            cost, whole = cost - self.pay @ moved, whole + paid.sum(axis=0)
        most = np.where((importing + paid).any(axis=0), 1, np.inf)
        constraints = [LinearConstraint(*row) for row in rows]
        result = milp(
            cost, integrality=whole, bounds=Bounds(0, most), constraints=constraints, options={"mip_rel_gap": 1e-7}
        )
        return result.fun - self.whole_bill(self.other_kw) if result.success else np.inf

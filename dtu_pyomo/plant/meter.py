"""The site's meter, which the plant shares with other loads and with generation: imports, exports and the peak."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dtu_pyomo.config.schema import Config
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.grid import PERIOD_MIN, TINY_MIN, Grid
from dtu_pyomo.plant.cost import Cost
from dtu_pyomo.plant.terms import TradingTerms, money_per_kwh
from dtu_pyomo.solvers.linear import Algebraic, Linear


@dataclass(frozen=True)
class SiteMeter:
    """Prices are in the major unit: a kWh, and for the peak a kW. `plant_kw` always includes standby."""

    grid: Grid
    other_kw: Array
    """What it reads with the plant off. That is negative where generation leaves a surplus."""
    import_price: Array
    export_price: Array
    peak_price: float
    peak_so_far_kw: float
    periods_min: Array
    """The edges of the half hours. One that the horizon has only a part of is taken to be like that part."""
    begun_kw: float = 0
    """For the rest of a horizon, what the steps that are over add to the first half hour's mean import."""

    @classmethod
    def of(cls, config: Config) -> "SiteMeter":
        grid, market = config.horizon.grid, config.market
        return cls(
            grid=grid,
            other_kw=config.site.net_kw(grid),
            import_price=money_per_kwh(config, market.electricity_price),
            export_price=money_per_kwh(config, market.export_price),
            peak_price=market.peak_price,
            peak_so_far_kw=market.peak_so_far_kw,
            periods_min=_half_hours_min(grid),
        )

    @classmethod
    def unpriced(cls, grid: Grid, other_kw: Array, peak_so_far_kw: float) -> "SiteMeter":
        """One that only measures."""
        return cls(grid, other_kw, np.zeros(grid.steps), np.zeros(grid.steps), 0, peak_so_far_kw, _half_hours_min(grid))

    def from_step(self, step: int, plant_kw: Array) -> "SiteMeter":
        """The rest of the horizon, with the peak that the plant's power until that step has left."""
        now_min, imports_kw = step * self.grid.step_min, np.zeros(self.grid.steps)
        imports_kw[:step] = np.maximum(self.other_kw[:step] + plant_kw[:step], 0)
        means_kw = self._half_hourly(imports_kw)
        over = int(np.count_nonzero(self.periods_min[1:] < now_min + TINY_MIN))
        return replace(
            self,
            grid=self.grid.from_step(step),
            other_kw=self.other_kw[step:],
            import_price=self.import_price[step:],
            export_price=self.export_price[step:],
            peak_so_far_kw=float(means_kw[:over].max(initial=self.peak_so_far_kw)),
            periods_min=self.periods_min[over:] - now_min,
            begun_kw=float(means_kw[over:].sum()),
        )

    def on_sides_of(self, plant_kw: Array) -> "SiteMeter":
        """Where exports pay more than imports cost, with only the price of the side that this power is on."""
        price = np.where(self.other_kw + plant_kw < 0, self.export_price, self.import_price)
        inverted = self.export_price > self.import_price
        import_price, export_price = (np.where(inverted, price, own) for own in (self.import_price, self.export_price))
        return replace(self, import_price=import_price, export_price=export_price)

    def half_hourly_kw(self, plant_kw: Array | float) -> Array:
        """The mean import in each half hour. Exports do not count against it, and nor does a step that is NaN."""
        return self._half_hourly(np.fmax(self.other_kw + plant_kw, 0))

    def peak_kw(self, plant_kw: Array | float) -> float:
        """The billing period's, by the horizon's end."""
        return float(self.half_hourly_kw(plant_kw).max(initial=self.peak_so_far_kw))

    def most_now_kw(self, plant_kw: Array, peak_kw: float) -> float:
        """The plant's power in the first step at which its half hour reaches a peak, if later steps are as given."""
        steps, shares = self._overlaps
        now = steps[:, 0] == 0
        spare_kw = ((peak_kw - self.half_hourly_kw(plant_kw))[now] / shares[now, 0]).min()
        return float(max(plant_kw[0], -self.other_kw[0]) + spare_kw)

    def energy_cost(self, plant_kw: Array) -> Array:
        """What the plant adds to the imports' cost in each step, and takes from the exports' pay."""
        imported_kw = np.maximum(self.other_kw + plant_kw, 0) - np.maximum(self.other_kw, 0)
        return (self.import_price * imported_kw + self.export_price * (plant_kw - imported_kw)) * self.grid.step_h

    def bill(self, terms: TradingTerms) -> Cost:
        """The site's bill, less what it would be with the plant off.

        All of the plant's power costs the export price. What the surplus does not cover is imported, so it costs the
        difference to the import price as well, and counts towards the peak.
        """
        full_kwh, idle_kw = terms.max_power_kw * self.grid.step_h, self.other_kw + terms.standby_kw
        of_power = Cost(self.export_price * full_kwh, float(self.energy_cost(terms.standby_kw).sum()))
        of_imports = Cost((self.import_price - self.export_price) * full_kwh, positive_parts=self._peak_charge(terms))
        return of_power + of_imports.above(np.clip(-idle_kw / terms.max_power_kw, 0, 1))

    def _peak_charge(self, terms: TradingTerms) -> tuple[Linear, ...]:
        """In the normalised power that is imported. Half hours that cannot raise the peak are left out."""
        if not self.peak_price:
            return ()
        unavoidable_kw = self.peak_kw(0)
        at_risk = self.half_hourly_kw(terms.standby_kw + terms.max_power_kw) > unavoidable_kw
        if not at_risk.any():
            return ()
        imported_kw = terms.max_power_kw * Linear.of(np.arange(self.grid.steps))
        means_kw = self._half_hourly(np.maximum(self.other_kw + terms.standby_kw, 0) + imported_kw)
        return (self.peak_price * (means_kw[at_risk] - unavoidable_kw)[None],)

    def _half_hourly(self, imports_kw: Algebraic) -> Algebraic:
        steps, shares = self._overlaps
        return (shares * imports_kw[steps]).sum(axis=1) + self.begun_kw * (np.arange(len(steps)) == 0)

    @cached_property
    def _overlaps(self) -> tuple[Array, Array]:
        """A row for each half hour: the steps that it touches, and each one's share of it."""
        starts_min, ends_min, step_min = self.periods_min[:-1, None], self.periods_min[1:, None], self.grid.step_min
        firsts = np.floor(starts_min.clip(0) / step_min + TINY_MIN).astype(int)
        steps = firsts + np.arange((np.ceil(ends_min / step_min - TINY_MIN) - firsts).max(initial=1), dtype=int)
        inside_min = np.minimum((steps + 1) * step_min, ends_min) - np.maximum(steps * step_min, starts_min)
        return steps.clip(max=self.grid.steps - 1), inside_min.clip(0) / (ends_min - starts_min)


def _half_hours_min(grid: Grid) -> Array:
    return grid.period_edges_min(PERIOD_MIN).clip(0, grid.duration_min)

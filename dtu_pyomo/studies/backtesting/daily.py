"""One day at a site: plan, bid, be called or not, run, and settle, as a live site does."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from dtu_pyomo.config.schema import Config
from dtu_pyomo.core.errors import DtuError, InputError
from dtu_pyomo.core.notes import Notes
from dtu_pyomo.daily.days import Day
from dtu_pyomo.daily.round import HISTORY_MIN, Called, Trade, plan_day, take_calls
from dtu_pyomo.fitting.history import with_start
from dtu_pyomo.operation.control import control, uncalled_setpoints_c
from dtu_pyomo.plant.terms import TradingTerms
from dtu_pyomo.report.records import BlockRecord
from dtu_pyomo.results.bids import offered_blocks
from dtu_pyomo.results.plan import Plan
from dtu_pyomo.scenario.resolve import resolve
from dtu_pyomo.scenario.scenario import Inputs, Scenario, inputs_of, source_of, with_inputs
from dtu_pyomo.settlement.settle import settle_power
from dtu_pyomo.studies.backtesting.calls import notice_steps
from dtu_pyomo.studies.backtesting.forecast import RollingBl01
from dtu_pyomo.studies.backtesting.site import Site, TrueDay
from dtu_pyomo.thermal.buildings import equations_of


@dataclass(frozen=True)
class BacktestOptions:
    """How a backtest was asked for."""

    actual: bool
    forecast_errors: bool
    calls_file: str | None
    seed: int
    rule: str

    @property
    def exact(self) -> bool:
        """Whether model and forecast are the truth, so that a schedule can run with no feedback."""
        return not (self.actual or self.forecast_errors)


@dataclass(frozen=True)
class Operator:
    """Runs one site by daily plans. It knows the forecast and the site's readings, and nothing of the truth."""

    scenario: Scenario
    """The first day's, with its history taken in."""
    site: Site
    options: BacktestOptions
    calls_on: Callable[[Day, list[BlockRecord]], list[Called]] | None = None
    """None for a site that does not bid."""
    bl01: RollingBl01 | None = None

    def plan(self, day: Day, forecast: Config) -> Plan | DtuError:
        """The day's plan, or why there is none."""
        try:
            return self._plan(day, forecast)
        except DtuError as error:
            if isinstance(error, InputError) and day.number == 0:
                raise  # the config's fault, and not the day's
            return error

    def run(self, day: Day, today: TrueDay, plan: Plan | DtuError) -> Trade:
        """Up to the next horizon. Whatever has no plan runs on the thermostat."""
        trade = Trade(reason=str(plan)) if isinstance(plan, DtuError) else self._trade(day, today, plan)
        self.site.run_thermostat(today, day.steps.stop)
        return trade

    def _plan(self, day: Day, forecast: Config) -> Plan:
        market, rules, building = forecast.market, forecast.bid, forecast.building
        if self.calls_on is None:
            market, rules = market.model_copy(update={"baseline_kw": None}), None
        elif self.bl01:
            market = market.model_copy(update={"baseline_kw": self.bl01.plant_kw(day, self.site.power_kw)})
        market = market.model_copy(update={"peak_so_far_kw": self.site.peak_so_far_kw})
        # The season's values are checked already; only the market's periods depend on the day's clock.
        if faults := resolve({"horizon": forecast.horizon, "bid": rules}).faults:
            raise source_of(self.scenario).error(faults)
        log = None
        if not self.options.actual:  # the model is the truth, so its state is known
            building = with_start(building, self.site.state_c)
        elif day.number and self.site.grid.start_s is not None:
            log = self.site.log(max(day.steps.start - round(HISTORY_MIN / self.site.grid.step_min), 0))
        else:  # with no dated log to show the unmeasured nodes, the config's temperatures stand for them
            start_c = equations_of(inputs_of(self.scenario).config.building).initial_c
            building = with_start(building, {**start_c, next(iter(start_c)): float(self.site.indoor_c[self.site.now])})
        config = forecast.model_copy(update={"market": market, "bid": rules, "building": building})
        return plan_day(with_inputs(self.scenario, Inputs(config, Notes())), log)

    def _trade(self, day: Day, today: TrueDay, plan: Plan) -> Trade:
        bid = plan.summary["bid"]
        calls = self.calls_on(day, bid["blocks"]) if bid and self.calls_on else []
        trade = Trade.agreed(plan, calls, self.options.rule) if self.calls_on else Trade()
        try:
            if calls:
                plan = self._take_in_turn(day, today, plan, calls)
            self._follow(day, today, plan, day.horizon.stop)
            return self._settled(day, plan, trade) if calls else trade
        except DtuError as error:
            return replace(trade, payment=0, reason=str(error))

    def _settled(self, day: Day, plan: Plan, trade: Trade) -> Trade:
        metered_kw = self.site.power_kw[day.horizon.start : day.horizon.stop]
        return trade.settled(settle_power(plan, metered_kw, self.options.rule))

    def _take_in_turn(self, day: Day, today: TrueDay, plan: Plan, calls: list[Called]) -> Plan:
        """Run until each call's notice, and pass it on. Returns the plan that has them all."""
        if self.bl01:
            self.bl01.leave_out(day, calls[0]["start_min"], calls[-1]["end_min"])
        terms = TradingTerms.of(inputs_of(plan.scenario).config, self.site.max_power_kw, today.cap)
        comes = notice_steps(terms, offered_blocks(plan.summary["bid"]), calls)
        for step, next_step in pairwise([*sorted(set(comes)), terms.grid.steps]):
            self._follow(day, today, plan, day.horizon.start + step)
            known = [call for call, own_step in zip(calls, comes, strict=True) if own_step <= step]
            indoor_c = None if self.options.exact else float(self.site.indoor_c[self.site.now])
            plan = take_calls(plan, known, step, indoor_c, next_step)
        return plan

    def _follow(self, day: Day, today: TrueDay, plan: Plan, until: int) -> None:
        site, first = self.site, day.horizon.start
        steps, is_called = slice(site.now - first, until - first), plan.summary["delivery"] is not None
        if is_called and self.options.exact:
            site.run_schedule(today, plan.schedule.delivery_kw.to_numpy()[steps])
        elif not (is_called or self.options.actual):
            site.run(today, uncalled_setpoints_c(plan)[steps])
        while site.now < until:
            order = control(plan, site.log(first))
            site.run(today, np.array([order.setpoint_c]), order.min_kw, order.max_kw)

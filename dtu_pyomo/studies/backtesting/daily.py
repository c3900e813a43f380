"""One day at a site or a fleet: plan, bid, be called or not, run, and settle, as a live site does."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd

from dtu_pyomo.config.schema import Config
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.errors import DtuError, InputError, quoted
from dtu_pyomo.core.notes import Notes
from dtu_pyomo.daily.days import Day
from dtu_pyomo.daily.round import HISTORY_MIN, Called, Trade, plan_day, take_calls
from dtu_pyomo.fitting.history import started, with_start
from dtu_pyomo.fleet.members import Member
from dtu_pyomo.fleet.solving import members_plan_to_run
from dtu_pyomo.operation.control import control, uncalled_setpoints_c
from dtu_pyomo.operation.order import Order
from dtu_pyomo.plant.terms import TradingTerms
from dtu_pyomo.report.records import BlockRecord
from dtu_pyomo.results.bids import offered_blocks
from dtu_pyomo.results.plan import Plan
from dtu_pyomo.scenario.resolve import resolve
from dtu_pyomo.scenario.scenario import Inputs, Scenario, inputs_of, source_of, with_best_effort, with_inputs
from dtu_pyomo.settlement.members import payouts_by_power
from dtu_pyomo.settlement.settle import settle_power
from dtu_pyomo.studies.backtesting.buildings import Simulated
from dtu_pyomo.studies.backtesting.calls import notice_steps
from dtu_pyomo.studies.backtesting.forecast import RollingBl01
from dtu_pyomo.studies.backtesting.season import Season
from dtu_pyomo.studies.backtesting.site import SeasonRun, Site, TrueDay
from dtu_pyomo.thermal.buildings import equations_of


@dataclass(frozen=True)
class BacktestOptions:
    """How a backtest was asked for."""

    actual: bool
    forecast_errors: bool
    calls_file: str | None
    seed: int
    rule: str
    dropouts: int
    swings: bool
    """Whether any plant takes only a set-point."""

    @property
    def exact(self) -> bool:
        """Whether model and forecast are the truth and all obey, so that a schedule can run with no feedback."""
        return not (self.actual or self.forecast_errors or self.dropouts or self.swings)


@dataclass
class Operator:
    """Makes one run by daily plans. It knows the forecasts and the sites' readings, and nothing of the truth."""

    scenario: Scenario
    season: Season
    """With the market's terms."""
    buildings: list[Simulated]
    run: SeasonRun
    options: BacktestOptions
    calls_on: Callable[[Day, list[BlockRecord]], list[Called]] | None = None
    """None for a run that does not bid."""
    bl01: RollingBl01 | None = None
    payouts: Array | float = 0
    """To each of a fleet's members, so far."""

    def plan(self, day: Day, forecasts: list[Config]) -> Plan | DtuError:
        """The day's plan, or why there is none."""
        try:
            return self._plan(day, forecasts)
        except DtuError as error:
            if isinstance(error, InputError) and day.number == 0:
                raise  # the config's fault, and not the day's
            return error

    def run_day(self, day: Day, today: list[TrueDay], plan: Plan | DtuError) -> Trade:
        """Up to the next horizon. Whatever has no plan runs on the thermostat."""
        trade = Trade(reason=str(plan)) if isinstance(plan, DtuError) else self._trade(day, today, plan)
        self.run.run_thermostats(today, day.steps.stop)
        return trade

    def _plan(self, day: Day, forecasts: list[Config]) -> Plan:
        starts = [self._start(day, *own) for own in zip(self.buildings, self.run.sites, forecasts, strict=True)]
        if not self.scenario.members:
            ((config, log),) = starts
            return plan_day(self._with(self._offering(day, config)), log)
        # One member that cannot keep its limits must not cost the others their day.
        configs = [inputs_of(with_best_effort(started(self._with(config), log))).config for config, log in starts]
        members = [Member(f"Member {quoted(config.name)}", config, Notes()) for config in configs]
        return members_plan_to_run(self._with(self._offering(day, self.season.config_of(day))), members)

    def _with(self, config: Config) -> Scenario:
        return with_inputs(self.scenario, Inputs(config, Notes()))

    def _offering(self, day: Day, config: Config) -> Config:
        """With the day's baseline and rules, or with neither in a run that does not bid."""
        market, rules = config.market, config.bid
        if self.calls_on is None:
            market, rules = market.model_copy(update={"baseline_kw": None}), None
        elif self.bl01:
            market = market.model_copy(update={"baseline_kw": self.bl01.plant_kw(day, self.run.power_kw)})
        # The season's values are checked already; only the market's periods depend on the day's clock.
        if faults := resolve({"horizon": config.horizon, "bid": rules}).faults:
            raise source_of(self.scenario).error(faults)
        return config.model_copy(update={"market": market, "bid": rules})

    def _start(self, day: Day, own: Simulated, site: Site, forecast: Config) -> tuple[Config, pd.DataFrame | None]:
        """One building's config for the day, and any log that it is still to be started from."""
        building, log = forecast.building, None
        if not self.options.actual:  # the model is the truth, so its state is known
            building = with_start(building, site.state_c)
        elif day.number and site.grid.start_s is not None:
            log = site.log(max(day.steps.start - round(HISTORY_MIN / site.grid.step_min), 0))
        else:  # with no dated log to show the unmeasured nodes, the config's temperatures stand for them
            start_c = equations_of(inputs_of(own.scenario).config.building).initial_c
            building = with_start(building, {**start_c, next(iter(start_c)): float(site.indoor_c[site.now])})
        market = forecast.market.model_copy(update={"peak_so_far_kw": site.peak_so_far_kw})
        return forecast.model_copy(update={"market": market, "building": building}), log

    def _trade(self, day: Day, today: list[TrueDay], plan: Plan) -> Trade:
        bid = plan.summary["bid"]
        calls = self.calls_on(day, bid["blocks"]) if bid and self.calls_on else []
        trade = Trade.agreed(plan, calls, self.options.rule) if self.calls_on else Trade()
        try:
            follow = partial(self._follow, day, today, uncalled_setpoints_c(plan).reshape(len(today), -1))
            if calls:
                plan = self._take_in_turn(day, today[0].cap, plan, calls, follow)
            follow(plan, day.horizon.stop)
            metered_kw = np.array([site.power_kw[day.horizon.start : day.horizon.stop] for site in self.run.sites])
            if calls:
                trade = trade.settled(settle_power(plan, metered_kw.sum(axis=0), self.options.rule))
        except DtuError as error:
            return replace(trade, payment=0, reason=str(error))
        if plan.members is not None and trade.payment:
            self.payouts = self.payouts + payouts_by_power(plan, metered_kw, trade.payment)
        return trade

    def _take_in_turn(
        self, day: Day, cap: Array, plan: Plan, calls: list[Called], follow: Callable[[Plan, int], None]
    ) -> Plan:
        """Run until each call's notice, and pass it on. Returns the plan that has them all."""
        if self.bl01:
            self.bl01.leave_out(day, calls[0]["start_min"], calls[-1]["end_min"])
        terms = TradingTerms.of(inputs_of(plan.scenario).config, plan.summary["max_power_kw"], cap)
        comes = notice_steps(terms, offered_blocks(plan.summary["bid"]), calls)
        for step, next_step in pairwise([*sorted(set(comes)), terms.grid.steps]):
            follow(plan, day.horizon.start + step)
            known = [call for call, own_step in zip(calls, comes, strict=True) if own_step <= step]
            indoor_c = None if self.options.exact else float(self.run.sites[0].indoor_c[self.run.now])
            plan = take_calls(plan, known, step, indoor_c, next_step)
        return plan

    def _follow(self, day: Day, today: list[TrueDay], uncalled_c: Array, plan: Plan, until: int) -> None:
        """`uncalled_c` has each site's set-points from before any call came."""
        first, sites = day.horizon.start, self.run.sites
        steps, is_called = slice(self.run.now - first, until - first), plan.summary["delivery"] is not None
        if is_called and self.options.exact:
            table = plan.schedule if plan.member_schedules is None else plan.member_schedules
            for site, own, power_kw in zip(
                sites, today, table.delivery_kw.to_numpy().reshape(len(sites), -1), strict=True
            ):
                site.run_schedule(own, power_kw[steps])
            return
        # With a wrong forecast, the set-points alone could raise the peak.
        is_guarded = not self.options.exact and any(site.bill.meter.peak_price for site in sites)
        if not (is_called or self.options.actual or is_guarded):
            for site, own, setpoints_c in zip(sites, today, uncalled_c, strict=True):
                site.run(own, setpoints_c[steps])
        while (now := self.run.now) < until:
            for site, own, order, setpoints_c in zip(sites, today, self._orders(plan, first), uncalled_c, strict=True):
                if own.ignores_calls:
                    site.run(own, setpoints_c[now - first, None])
                else:
                    site.run(own, np.array([order.setpoint_c]), order.min_kw, order.max_kw)

    def _orders(self, plan: Plan, first: int) -> list[Order]:
        logs = [site.log(first) for site in self.run.sites]
        if plan.members is None:
            return [control(plan, logs[0])]
        log = pd.concat(own.assign(member=name) for own, name in zip(logs, plan.members.name, strict=True))
        return list(control(plan, log).orders.values())

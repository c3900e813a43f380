"""What a plan's schedules come to at the site's meter. A fleet has a meter for each member, and adds them up."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dtu_pyomo.config.schema import Config
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.plant.meter import SiteMeter
from dtu_pyomo.plant.terms import TradingTerms
from dtu_pyomo.report.records import MeterRecord, SiteRecord
from dtu_pyomo.results.plan import Plan
from dtu_pyomo.scenario.scenario import inputs_of

_NOT_CONVEX = (
    "market.export_price is above the electricity price at times when the site has a surplus, so the bill is not "
    "convex. Each schedule is checked and its bill is exact, but none is proven to be the cheapest."
)


def with_site(plan: Plan) -> Plan:
    """With the summary's `site`, and `site_kw` for the schedule that will run. Without a site, it has neither."""
    configs: Sequence[Config] = plan._member_configs or [inputs_of(plan.scenario).config]
    if not any(config.has_site for config in configs):
        return plan
    meters, members = [SiteMeter.of(config) for config in configs], plan.member_schedules
    table, summary = plan.schedule if members is None else members, plan.summary.copy()

    def powers_kw(name: str) -> Array:
        return table[f"{name}_kw"].to_numpy().reshape(len(meters), -1)

    has_bid = "full_bid_kw" in table and table.full_bid_kw.notna().all()
    has_one_peak = members is None and meters[0].peak_price > 0
    other_kw = np.array([meter.other_kw for meter in meters])
    summary["site"] = SiteRecord(
        surplus_kwh=float(np.maximum(-other_kw, 0).sum()) * meters[0].grid.step_h,
        peak_so_far_kw=meters[0].peak_so_far_kw if has_one_peak else None,
        reference=_meter_record(meters, powers_kw("reference")),
        bid=_meter_record(meters, powers_kw("full_bid")) if has_bid else None,
        delivery=_meter_record(meters, powers_kw("delivery")) if summary["delivery"] else None,
    )
    if any(map(_pays_more_for_exports, meters, configs)) and _NOT_CONVEX not in summary["warnings"]:
        summary["warnings"] = [*summary["warnings"], _NOT_CONVEX]
    site_kw = np.round(other_kw + powers_kw("delivery" if summary["delivery"] else "reference"), 12)
    return replace(
        plan,
        summary=summary,
        schedule=plan.schedule.assign(site_kw=site_kw.sum(axis=0)),
        member_schedules=None if members is None else members.assign(site_kw=site_kw.ravel()),
    )


def _pays_more_for_exports(meter: SiteMeter, config: Config) -> bool:
    terms = TradingTerms.of(config, config.building.max_power_kw, np.ones(meter.grid.steps))
    return not meter.bill(terms).is_convex


def _meter_record(meters: Sequence[SiteMeter], powers_kw: Array) -> MeterRecord:
    pairs = list(zip(meters, powers_kw, strict=True))
    site_kwh = np.array([(meter.other_kw + plant_kw) * meter.grid.step_h for meter, plant_kw in pairs])
    return MeterRecord(
        import_kwh=float(np.maximum(site_kwh, 0).sum()),
        export_kwh=float(np.maximum(-site_kwh, 0).sum()),
        peak_kw=sum(float(meter.half_hourly_kw(plant_kw).max()) for meter, plant_kw in pairs),
        peak_cost=sum(meter.peak_price * (meter.peak_kw(plant_kw) - meter.peak_kw(0)) for meter, plant_kw in pairs),
    )

"""A config in words, for the reader of a report."""

from collections.abc import Callable

from dtu_pyomo.config.buildings import OneNode, RcNetwork
from dtu_pyomo.config.schema import BidRules, Config, Market
from dtu_pyomo.config.varying import per_step
from dtu_pyomo.report.records import Summary
from dtu_pyomo.report.text import accuracy_line, figure, money


def assumptions_of(config: Config, summary: Summary) -> list[tuple[str, str]]:
    grid, market = config.horizon.grid, config.market

    def extent(value: object, unit: str) -> str:
        low, high = (f"{end:.4g}" for end in (per_step(value, grid).min(), per_step(value, grid).max()))
        return f"{low} {unit}" if low == high else f"{low} to {high} {unit}"

    if summary["fleet"]:
        rows = [("Pool", f"{figure(summary['max_power_kw'])} kW of plant in all; each member keeps its own limits")]
    else:
        building = f"{_building(config)}; starts at {summary['initial_c']:.3g} °C"
        rows = [("Building", building), ("Limits", _limits(config, extent))]
        if config.site.other_load_kw or config.site.generation_kw:
            other, generation = (extent(kw, "kW") for _, kw in config.site)
            rows.append(("On its meter", f"other loads of {other}; generation of {generation}"))
    if accuracy := summary.get("accuracy"):
        rows.append(("Accuracy", accuracy_line(accuracy)))
    if config.weather.outdoor_c is not None:
        rows.append(("Outdoors", extent(config.weather.outdoor_c, "°C")))
    rows.append(("Prices", _prices(market, summary["currency"], extent)))
    if calls := _calls(market, extent):
        rows.append(("Calls", calls))
    if margins := summary.get("margins"):
        rows.append(("Margins", _margins(config, margins["confidence"])))
    if config.bid:
        rows.append(("Bid rules", _rules(config.bid)))
    return [*rows, ("Control", f"{_control(config)}, every {grid.step_min:g} minutes")]


def _control(config: Config) -> str:
    dial = config.plant
    if dial.takes == "power":
        return "power can be set anywhere in its range"
    steps = f", in steps of {dial.setpoint_step:g} °{dial.setpoint_unit}" if dial.setpoint_step else ""
    return f"only the set-point can be changed{steps}"


def _limits(config: Config, extent: Callable[[object, str], str]) -> str:
    limits, building = config.limits, config.building
    parts = [f"at least {extent(limits.min_c, '°C')}, at most {extent(limits.max_c, '°C')}"]
    if limits.final_c is not None:
        parts.append(f"ends at {limits.final_c:g} °C or {'below' if building.mode == 'cooling' else 'above'}")
    if limits.power_kw is not None:
        parts.append(f"power at most {extent(limits.power_kw, 'kW')}")
    if building.standby_kw:
        parts.append(f"standby always draws {extent(building.standby_kw, 'kW')}")
    return "; ".join(parts)


def _prices(market: Market, currency: str, extent: Callable[[object, str], str]) -> str:
    prices = (
        f"electricity {extent(market.electricity_price, market.price_unit)}; "
        f"payment {extent(market.utilisation_payment, market.price_unit)}"
    )
    if market.availability_payment:
        prices += f"; availability {extent(market.availability_payment, market.price_unit)}"
    if market.price_after is not None:
        prices += f"; after the horizon, electricity {market.price_after:g} {market.price_unit}"
    if market.export_price:
        prices += f"; exports {extent(market.export_price, market.price_unit)}"
    if market.peak_price:
        per_kw = money(market.peak_price, currency)
        prices += f"; {per_kw} for each kW of half-hourly import above {figure(market.peak_so_far_kw)} kW"
    return prices


def _calls(market: Market, extent: Callable[[object, str], str]) -> str:
    parts = ["with no call, the site keeps its thermostat"] if market.reference == "thermostat" else []
    if market.notice_min is not None:
        parts.append(f"each block is called {market.notice_min:g} minutes before it starts")
    if market.call_probability < 1:
        parts.append(f"the bid has a {100 * market.call_probability:.3g}% chance of being called")
    if market.baseline_kw is not None:
        parts.append(f"power is measured from a baseline of {extent(market.baseline_kw, 'kW')}")
    return "; ".join(parts)


def _margins(config: Config, confidence: float) -> str:
    holds = f"the whole bid can be delivered with {100 * confidence:.4g}% confidence"
    if (errors := config.uncertainty) is None:
        return holds
    return (
        f"{holds}, if the forecast's errors are about {errors.outdoor_k:g} K outdoors, "
        f"{errors.irradiance_share:.0%} of the sunshine and {errors.gains_kw:g} kW of gains"
        + (f", and {errors.dropout_share:.0%} of the members do not respond" if errors.dropout_share else "")
    )


def _building(config: Config) -> str:
    building = config.building
    if isinstance(building, OneNode):
        model = f"one node with a time constant of {building.time_constant_min:g} minutes"
    else:
        model = f"a network of {', '.join(building.nodes)}" if isinstance(building, RcNetwork) else building.name
    return f"{figure(building.max_power_kw)} kW of {building.mode}; {model}"


def _rules(rules: BidRules) -> str:
    parts = [f"{rules.period_min:g}-minute periods"]
    if rules.min_kw:
        parts.append(f"at least {rules.min_kw:g} kW")
    if rules.step_kw:
        parts.append(f"in steps of {rules.step_kw:g} kW")
    if rules.min_block_min:
        parts.append(f"blocks of {rules.min_block_min:g} minutes or more")
    if rules.max_blocks:
        parts.append(f"at most {rules.max_blocks} of them")
    if rules.window:
        parts.append("inside the availability window")
    return ", ".join(parts)

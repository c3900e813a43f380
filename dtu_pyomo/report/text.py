"""A plan in words: kW, kWh and money first, objectives after."""

import math

from dtu_pyomo.report.records import AccuracyRecord, BidRecord, CapacityRecord, DeliveryRecord, Summary, grid_of

_SIGNS = {"GBP": "£", "EUR": "€", "USD": "$"}
_MOST_LINES = 12


def money(amount: float, currency: str) -> str:
    sign = "-" if round(amount, 2) < 0 else ""
    return f"{sign}{_SIGNS.get(currency, f'{currency} ')}{abs(amount) + 1e-9:,.2f}"  # half a penny rounds up


def figure(value: float) -> str:
    """Power or energy, to as many places as anyone acts on."""
    return _plain(round(value, _places(value)))


def offered(power_kw: float) -> str:
    """As `figure`, but rounded down, so that what is read can be called."""
    scale = 10 ** (_places(power_kw) if power_kw >= 0.1 else 4)
    return _plain(math.floor(round(power_kw * scale, 6)) / scale)


def _places(value: float) -> int:
    if abs(value) >= 1000:
        return 0
    return 1 if abs(value) >= 10 else 2


def _plain(value: float) -> str:
    return f"{value + 0.0:,.15g}"  # adding zero clears the sign of -0.0


def accuracy_line(accuracy: AccuracyRecord) -> str:
    errors = []
    if accuracy["power_error"] is not None:
        errors.append(f"{accuracy['power_error']:.0%} in power")
    if accuracy["gains_kw"]:
        errors.append(f"{figure(accuracy['gains_kw'])} kW in gains")
    if accuracy["temperature_k"]:
        errors.append(f"{figure(accuracy['temperature_k'])} K in temperature")
    return f"the model's error is about {', '.join(errors)}" if errors else "the model is taken as exact"


def price(value: float) -> str:
    return f"{round(value, 4) + 0.0:,.{4 if 0 < abs(round(value, 4)) < 1 else 2}f}"


def subtitle(summary: Summary) -> str:
    grid = grid_of(summary)
    since = f" from {grid.label(0)}" if grid.start_s is not None else ""
    fleet = f"{summary['fleet']['members']:,} members, " if summary["fleet"] else ""
    return f"{fleet}{summary['direction'].replace('_', '-')}, {grid.duration_min / 60:.4g} hours{since}"


def offer_line(summary: Summary) -> str:
    bid, currency = summary["bid"], summary["currency"]
    if bid is None:
        return "No bid was made"
    if not bid["blocks"]:
        return f"No bid: {bid['reason']}"
    return f"{figure(bid['energy_kwh'])} kWh offered, {money(bid['profit'], currency)} profit if all of it is called"


def _capacity_lines(capacity: CapacityRecord, currency: str) -> list[str]:
    line = (
        f"up to {figure(capacity['peak_kw'])} kW, {figure(capacity['energy_kwh'])} kWh, "
        f"{money(capacity['profit'], currency)} ideal profit"
    )
    return [line] + ["it switches the plant rapidly, so a real plant will not reach this"] * capacity["chatters"]


def sections(summary: Summary) -> list[tuple[str, list[str]]]:
    """Headed groups of lines, the most important first."""
    reference, capacity, currency = summary["reference"], summary["capacity"], summary["currency"]
    accuracy = summary.get("accuracy")
    groups = [
        ("Bid", _bid_lines(summary, summary["bid"]) if summary["bid"] else []),
        ("Margins", _margin_lines(summary)),
        ("Pooling", _pooling_lines(summary)),
        ("Capacity", _capacity_lines(capacity, currency) if capacity else []),
        (
            "Reference",
            [f"{figure(reference['energy_kwh'])} kWh, costing {money(reference['cost'], currency)}, with no call"],
        ),
        ("Delivery", _delivery_lines(summary, summary["delivery"]) if summary["delivery"] else []),
        ("Site", _site_lines(summary)),
        ("Accuracy", [accuracy_line(accuracy)] if accuracy else []),
        ("Objectives", _objective_lines(summary)),
        ("Solver", [summary["solver"] + ("; HiGHS for the bid" if summary["bid"] and not summary["fleet"] else "")]),
        ("Files", _few(summary["files_read"])),
    ]
    return [(title, lines) for title, lines in groups if lines]


def as_text(summary: Summary) -> str:
    lines = [
        f"{title if i == 0 else '':<12}{line}" for title, group in sections(summary) for i, line in enumerate(group)
    ]
    return "\n".join([f"{summary['name']}: {subtitle(summary)}", "", *lines])


def _bid_lines(summary: Summary, bid: BidRecord) -> list[str]:
    grid = grid_of(summary)
    blocks = [
        f"{offered(block['power_kw'])} kW, {grid.span(block['start_min'], block['end_min'])}, breaks even at "
        f"{price(block['break_even_price'])} {summary['price_unit']}"
        for block in bid["blocks"]
    ]
    lines = [offer_line(summary), *_few(blocks), *_stored_lines(bid.get("stored_value", 0), summary["currency"])]
    if (call_by_min := bid.get("call_by_min")) is not None:
        lines.append(f"it must be called by {grid.label(call_by_min)}")
    market = summary.get("market")
    if market and blocks and market["call_probability"] < 1:
        lines.append(
            f"{money(bid['expected_profit'], summary['currency'])} expected profit, with a "
            f"{100 * market['call_probability']:.3g}% chance of being called"
        )
    if blocks and (moved_kwh := bid.get("moved_kwh")) is not None:
        lines.append(_moved_line(bid["energy_kwh"], moved_kwh))
    if gap_money := bid.get("gap_money"):
        lines.append(f"it is not proven best, but no bid earns over {money(gap_money, summary['currency'])} more")
    return lines


def _stored_lines(value: float, currency: str) -> list[str]:
    if not round(value, 2):
        return []
    what = "saved later by what is still stored" if value > 0 else "spent later to recover"
    return [f"the profit counts {money(abs(value), currency)} that is {what}"]


def _moved_line(paid_kwh: float, moved_kwh: float) -> str:
    return (
        f"{figure(paid_kwh)} kWh is measured from the baseline; {figure(moved_kwh)} kWh really moves from the reference"
    )


def _margin_lines(summary: Summary) -> list[str]:
    margins, currency = summary.get("margins"), summary["currency"]
    if margins is None:
        return []
    lines = []
    if summary["bid"]:
        withheld_kwh, forgone = margins["withheld_kwh"], margins["forgone_profit"]
        effect = (
            f"the bid offers {figure(abs(withheld_kwh))} kWh {_less_or_more(withheld_kwh)} and earns "
            f"{money(abs(forgone), currency)} {_less_or_more(forgone)}"
        )
        if not round(withheld_kwh, 2) and not round(forgone, 2):
            effect = "they cost the bid nothing"
        lines.append(f"for {100 * margins['confidence']:.4g}% confidence, {effect}")
    if summary.get("takes") == "setpoint":
        lines.append("the margin is in power, and the thermostat's swing is always kept inside the limits")
    elif not margins["inset_k"]:
        lines.append("the reference keeps no margin inside the limits")
    else:
        extra_kwh, extra_cost = margins["reference_kwh"], margins["reference_cost"]
        lines.append(
            f"the reference keeps up to {figure(margins['inset_k'])} K inside the limits, for {figure(abs(extra_kwh))} "
            f"kWh {_less_or_more(-extra_kwh)} and {money(extra_cost, currency)} on the bill"
        )
        if summary["bid"] and summary["bid"]["blocks"] and extra_cost > 0:
            lines.append(
                "profit is measured from that dearer reference, which leaves more to sell, so more uncertainty can "
                "raise it"
            )
    return lines


def _less_or_more(fall: float) -> str:
    return "less" if fall > 0 else "more"


def _pooling_lines(summary: Summary) -> list[str]:
    fleet, currency = summary["fleet"], summary["currency"]
    if fleet is None:
        return []
    lines = (
        [f"{len(fleet['skipped'])} of {fleet['members'] + len(fleet['skipped'])} members failed, and were left out"]
        if fleet["skipped"]
        else []
    )
    if fleet["alone_profit"] is not None and fleet["pooling_gain"] is not None:
        gain, alone = money(abs(fleet["pooling_gain"]), currency), money(fleet["alone_profit"], currency)
        more, why = ("more", "") if fleet["pooling_gain"] > -0.005 else ("less", ", as they must share its blocks")
        lines.insert(0, f"the pool earns {gain} {more} than the {alone} of its members bidding alone{why}")
    return lines


def _delivery_lines(summary: Summary, delivery: DeliveryRecord) -> list[str]:
    grid, currency = grid_of(summary), summary["currency"]
    shortfalls = [
        f"{figure(short['shortfall_kwh'])} kWh short, {grid.span(short['start_min'], short['end_min'])}"
        for short in delivery["shortfalls"]
    ]
    market, moved = summary.get("market"), []
    if market and market["has_baseline"]:
        moved.append(_moved_line(delivery["instructed_kwh"], delivery["moved_kwh"]))
    since = f" at {grid.label(called_min)}" if (called_min := delivery.get("called_min")) else ""
    pay = delivery.get("availability_payment")
    availability = f" and {money(pay, currency)} for availability" if pay else ""
    return [
        f"{figure(delivery['instructed_kwh'])} kWh called{since}, {money(delivery['payment'], currency)} paid"
        f"{availability}, {money(delivery['profit'], currency)} profit",
        f"{figure(delivery['energy_kwh'])} kWh in all, costing {money(delivery['cost'], currency)}",
        *_stored_lines(delivery.get("stored_value", 0) - summary["reference"].get("stored_value", 0), currency),
        *moved,
        *_few(shortfalls),
        *_few([line for line in delivery.get("beyond_bid", []) if line not in delivery["warnings"]]),
    ]


def _site_lines(summary: Summary) -> list[str]:
    if (site := summary.get("site")) is None:
        return []
    has_blocks = summary["bid"] and summary["bid"]["blocks"]
    cases = {"no call": site["reference"], "the whole bid": site["bid"] if has_blocks else None}
    lines = []
    for case, meter in (cases | {"this call": site["delivery"]}).items():
        if meter:
            line = f"with {case}, {figure(meter['import_kwh'])} kWh imported"
            if site["surplus_kwh"]:
                line += f" and {figure(meter['export_kwh'])} kWh exported"
            if not summary["fleet"]:
                line += f", peaking at {figure(meter['peak_kw'])} kW"
            if round(meter["peak_cost"], 2):
                line += f"; the higher peak costs {money(meter['peak_cost'], summary['currency'])}"
            lines.append(line)
    return lines


def _objective_lines(summary: Summary) -> list[str]:
    capacity, delivery = summary["capacity"], summary["delivery"]
    records = {"reference": summary["reference"], "capacity": capacity, "delivery": delivery}
    values = ", ".join(f"{name} {record['objective']:.4f}" for name, record in records.items() if record)
    if capacity is None:
        return [values]
    if capacity["lower_bound"] is None:
        proof = "capacity has no proven bound, as the building is not linear"
    else:
        proof = f"capacity's proven lower bound is {capacity['lower_bound']:.4f}, a gap of {capacity['gap']:.1%}"
    if (gap_money := capacity.get("gap_money")) is not None:
        proof += f", or {money(gap_money, summary['currency'])}"
    return [values, proof]


def _few(lines: list[str]) -> list[str]:
    return lines if len(lines) <= _MOST_LINES else [*lines[:_MOST_LINES], f"and {len(lines) - _MOST_LINES} more"]

"""Against a market's baseline, what is paid for and what really moves can differ."""

from collections.abc import Sequence

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.calls import Call
from dtu_pyomo.plant.schedule import Schedule
from dtu_pyomo.plant.terms import TradingTerms


def moved_kwh(terms: TradingTerms, reference: Schedule, called: Schedule, calls: Sequence[Call]) -> float:
    """From the reference, in the market's direction, while the calls last."""
    moved_kw = terms.moved_kw(called.u, reference.u)
    return float(sum(moved_kw @ terms.grid.hours_in(call.start_min, call.end_min) for call in calls))


def baseline_warnings(
    name: str, terms: TradingTerms, reference: Schedule, calls: Sequence[Call], price: Array
) -> list[str]:
    """A warning if the plant would earn most of the pay by running its reference."""
    if terms.baseline_kw is None:
        return []
    error_kw = terms.sign * (terms.metered_kw(reference.u) - terms.baseline_kw)
    pay = for_error = 0.0
    for call in calls:
        per_kw = price * terms.grid.hours_in(call.start_min, call.end_min)
        pay += call.power_kw * per_kw.sum()
        for_error += error_kw.clip(0, call.power_kw) @ per_kw
    if not 0 < pay < 2 * for_error:
        return []
    return [
        f"{for_error / pay:.0%} of the {name}'s pay is for the baseline's error alone: the reference is already "
        f"{'above' if terms.sign > 0 else 'below'} market.baseline_kw then. Check that the baseline is right."
    ]

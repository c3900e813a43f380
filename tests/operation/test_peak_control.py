"""`control` under a peak charge. The room holds 27 °C on 32 kW, and other loads take 8 kW."""

import pandas as pd
import pytest
from pytest import approx

import dtu_pyomo as dtu

CALL = [{"start_min": 120, "end_min": 180, "power_kw": 10}]


@pytest.fixture
def plan(paper):
    changes = {"horizon.step_min": 15, "limits.final_c": None, "instructions": None, "site.other_load_kw": 8}
    return dtu.solve(paper.replace(changes | {"market.peak_price": 12, "market.peak_so_far_kw": 60}))


def log(*powers_kw, now_c=27):
    indoor_c = [27] * len(powers_kw) + [now_c]
    return pd.DataFrame(
        {"time_min": range(0, 15 * len(indoor_c), 15), "indoor_c": indoor_c, "power_kw": [*powers_kw, None]}
    )


@pytest.mark.parametrize("calls", [[], CALL])
def test_an_order_leaves_only_what_the_half_hour_has_left_under_the_peak(plan, calls):
    plan = dtu.deliver(plan, calls) if calls else plan
    assert dtu.control(plan, log(32, 32, 32, now_c=26.5)).max_kw == approx(2 * 60 - 40 - 8, abs=0.01)
    assert dtu.control(plan, log(32, 32, 50, now_c=26)).max_kw == approx(2 * 60 - 58 - 8, abs=0.01)
    # A peak that is metered already is paid for, so it may be used again.
    assert dtu.control(plan, log(62, 62, 50, now_c=25)).max_kw == approx(2 * 70 - 58 - 8, abs=0.01)


def test_the_limits_come_before_the_peak(plan):
    assert dtu.control(plan, log(32, 32, 32, now_c=29.5)).max_kw == approx(100)


def test_a_late_call_is_planned_under_the_peak_that_has_been_reached(paper):
    """The first call raised the peak to 80 kW. Cooling ahead of dear hours is then free of it up to there."""
    prices = {"values": [10, 10, 10, 10, 100, 100], "every_min": 60}
    changes = {"horizon.step_min": 30, "limits.final_c": None, "market.electricity_price": prices, "instructions": None}
    plan = dtu.solve(paper.replace(changes | {"market.peak_price": 50}))
    first = {"start_min": 0, "end_min": 30, "power_kw": 80 - plan.schedule.reference_kw[0]}
    later = dtu.deliver(dtu.deliver(plan, [first]), [first], from_time=60)
    assert later.schedule.delivery_kw[2:].max() == approx(80, abs=0.01)

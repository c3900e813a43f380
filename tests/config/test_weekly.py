import numpy as np
import pandas as pd
import pytest
from helpers import fault

import dtu_pyomo as dtu
from dtu_pyomo.config.varying import per_step

DAYS = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]


def prices(paper, weekly, start, hours=24, step_min=60):
    horizon = {"start": start, "duration_min": 60 * hours, "step_min": step_min}
    scenario = paper.replace({"horizon": horizon, "market.electricity_price": weekly})
    return per_step(scenario.market.electricity_price, scenario.horizon.grid).tolist()


@pytest.mark.parametrize("seed", range(12))
def test_every_step_has_the_value_of_its_clock_time(paper, seed):
    random = np.random.default_rng(seed)
    groups = ["every_day", *random.choice(["weekdays", "weekend", *DAYS], 3, replace=False)]
    weekly = {
        group: {
            f"{n // 2}:{n % 2 * 30:02}": random.uniform()
            for n in random.choice([0, 1, *range(4, 48)], 3, replace=False)
        }
        for group in groups
    }
    start = ("2026-03-26 09:00", "2026-10-22 09:00", "2026-12-30 23:30")[seed % 3]  # through both clock changes

    def value_at(time):
        day = DAYS[time.weekday()]
        entries = next(weekly[g] for g in (day, "weekend" if day[0] == "s" else "weekdays", "every_day") if g in weekly)
        changes = sorted((tuple(map(int, clock.split(":"))), value) for clock, value in entries.items())
        return ([changes[-1]] + [change for change in changes if change[0] <= (time.hour, time.minute)])[-1][1]

    times = pd.date_range(start, periods=336, freq="30min", tz="Europe/London")
    assert prices(paper, {"weekly": weekly}, start, 168, 30) == list(map(value_at, times))


def test_it_may_keep_another_clock_and_be_typed_freely(paper):
    weekly = {"Weekly": {"Every day": {"6:00 pm": 2, "6:00": 1}}, "timezone": "UTC"}
    assert prices(paper, weekly, "2026-07-01") == [2] * 7 + [1] * 12 + [2] * 5


def test_a_limit_takes_its_tightest_and_a_price_its_mean(paper):
    half = {"weekly": {"every_day": {"00:00": 27, "02:30": 25}}}
    changes = {
        "horizon.start": "2026-06-15",
        "horizon.step_min": 60,
        "limits.max_c": half,
        "market.electricity_price": half,
    }
    schedule = dtu.solve(paper.replace(changes)).schedule
    assert schedule.max_c.tolist() == [27, 27, 25, 25, 25, 25]
    assert schedule.electricity_price.tolist() == [27, 27, 26, 25, 25, 25]


@pytest.mark.parametrize(
    ("weekly", "start", "words"),
    [
        ({"weekdays": {"00:00": 1}}, "2026-06-15", "no value for 'saturday', 'sunday'"),
        ({"every_day": 1, "mondy": 2}, "2026-06-15", "did you mean monday?"),
        ({"every_day": {"25:00": 1}}, "2026-06-15", "not a time of day"),
        ({"every_day": {"6:00": 1, "06:00": 2}}, "2026-06-15", "twice"),
        ({"every_day": 1}, None, "needs a dated horizon"),
    ],
)
def test_faults(paper, weekly, start, words):
    assert words in fault(prices, paper, {"weekly": weekly}, start)

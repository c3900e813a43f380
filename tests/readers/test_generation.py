"""A site's generation, from solar forecasts in their publishers' layouts. The figures are synthetic."""

import json
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from helpers import fault
from pytest import approx
from servers import serving

START, HALF_HOUR, LONDON = datetime(2026, 6, 15, 9, tzinfo=UTC), timedelta(minutes=30), ZoneInfo("Europe/London")
KW = [1.0, 2.5, 3.25, 0.5]
PERIODS = [(START + n * HALF_HOUR, START + (n + 1) * HALF_HOUR, kw) for n, kw in enumerate(KW)]
HORIZON = {"start": "2026-06-15 10:00", "duration_min": 120, "step_min": 30}


def estimates(name, kw):
    return {name: kw, f"{name}10": kw / 2, f"{name}90": kw * 2}


def solcast(name, periods=PERIODS):
    return {
        "forecasts": [
            estimates(name, kw) | {"period_end": f"{end:%FT%T}.0000000Z", "period": "PT30M"} for _, end, kw in periods
        ]
    }


def solcast_sensor(periods, day):
    """The attributes of a day's sensor in Home Assistant."""

    def listed(periods, share=1):
        return [
            {"period_start": at.astimezone(LONDON).isoformat()} | estimates("pv_estimate", share * kw)
            for at, _, kw in periods
        ]

    lists = {"detailedForecast": listed(periods), "detailedHourly": listed(periods[::2], 0.9)}
    lists["detailedForecast_1234_abcd"] = listed(periods, 0.4)
    return {"estimate": 21.3, "dayname": day, "dataCorrect": True, "unit_of_measurement": "kWh"} | lists


def forecast_solar():
    day = START.replace(hour=0)
    periods = {(day + timedelta(hours=3, minutes=43, seconds=10)).isoformat(): 0, START.isoformat(): 900}
    periods |= {end.isoformat(): 500 * kw for _, end, kw in PERIODS}
    others = {"watts": dict.fromkeys(periods, 7), "watt_hours": dict.fromkeys(periods, 9)}
    return {"result": others | {"watt_hours_period": periods, "watt_hours_day": {"2026-06-15": 9, "2026-06-16": 9}}}


def csv(header, row):
    return "\n".join([header, *(row(*period) for period in PERIODS)])


LAYOUTS = {
    "Solcast's rooftop site": solcast("pv_estimate"),
    "Solcast's rooftop power": solcast("pv_power_rooftop"),
    "Solcast's CSV": csv(
        "PvEstimate,PvEstimate10,PvEstimate90,PeriodEnd,Period", lambda _, end, kw: f"{kw},0,9,{end:%FT%TZ},PT30M"
    ),
    "Solcast in Home Assistant": {"attributes": solcast_sensor(PERIODS, "Monday")},
    "Forecast.Solar": forecast_solar(),
    "watts beside a state in kWh": {
        "unit_of_measurement": "kWh",
        "watts": {at.isoformat(): 1000 * kw for at, _, kw in PERIODS},
    },
    "beside the load": csv("time,load (kW),Solar (W)", lambda at, _, kw: f"{at.isoformat()},9,{1000 * kw}"),
    "beside consumption, as energy": csv(
        "time,consumption_kwh,generation_kwh", lambda at, _, kw: f"{at.isoformat()},9,{kw / 2}"
    ),
    "beside the sunshine": csv("time,solar_radiation,pv_kw", lambda at, _, kw: f"{at.isoformat()},900,{kw}"),
}


@pytest.fixture
def generation(read_key):
    return lambda content, **options: read_key(content, "site.generation_kw", HORIZON["start"], 2, 30, **options)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_same_power(generation, layout):
    values, notes = generation(LAYOUTS[layout])
    assert (values, notes.warnings) == (approx(KW), [])
    assert "assumed" not in notes.files[0]


def test_a_decile_is_chosen_by_its_column(generation):
    assert generation(LAYOUTS["Solcast in Home Assistant"], column="pv_estimate10")[0] == approx([kw / 2 for kw in KW])


def test_one_file_serves_every_key(read_key):
    content = csv("time,house,pv_kw,price,export", lambda at, _, kw: f"{at.isoformat()},0.4,{kw},25,15")
    expected = {
        "site.other_load_kw": 0.4,
        "site.generation_kw": KW[0],
        "market.export_price": 15,
        "market.electricity_price": 25,
    }
    assert {key: read_key(content, key, HORIZON["start"], 2, 30)[0][0] for key in expected} == expected


def test_generation_that_is_written_negative_is_refused(generation):
    negative = csv("time,pv_kw", lambda at, _, kw: f"{at.isoformat()},{-kw}")
    assert "scale: -1" in fault(generation, negative)
    assert generation(negative, scale=-1)[0] == approx(KW)


def test_a_forecast_from_a_url_holds_back_to_the_start(paper):
    with serving(lambda _: solcast("pv_estimate", PERIODS[1:])) as server:
        scenario = paper.replace({"horizon": HORIZON, "site.generation_kw": {"url": server.url}})
    assert scenario.site.generation_kw.values == approx([KW[1], *KW[1:]])


@pytest.mark.parametrize("options", [{}, {"attribute": "detailedForecast"}])
def test_two_days_sensors_are_joined(paper, monkeypatch, tmp_path, options):
    days = {
        "sensor.today": solcast_sensor(PERIODS[:2], "Monday"),
        "sensor.tomorrow": solcast_sensor(PERIODS[2:], "Tuesday"),
    }

    def answer(request):
        entity = request.path.rpartition("/")[2]
        times = dict.fromkeys(("last_changed", "last_updated"), START.isoformat())
        return json.dumps({"entity_id": entity, "state": "21.3", "attributes": days[entity]} | times)

    monkeypatch.setenv("HA_TOKEN", "made-up")
    with serving(answer) as server:
        run = {"home_assistant": {"url": server.url, "token_env": "HA_TOKEN"}, "folder": tmp_path}
        scenario = paper.replace(
            {"horizon": HORIZON, "run": run, "site.generation_kw": {"entity": list(days), **options}}
        )
    assert scenario.site.generation_kw.values == approx(KW)

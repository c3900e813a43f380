"""Series files as people and publishers save them."""

import io
import zipfile
from datetime import datetime, timedelta

import openpyxl
import pytest
from helpers import fault, real
from pytest import approx

import dtu_pyomo as dtu

PRICES = [12.5, -3.25, 1234.5, 7]
TIMES = [datetime(2026, 6, 14, 23) + timedelta(minutes=30 * i) for i in range(4)]


def table(spelling="%Y-%m-%d %H:%M", separator=",", header=("time", "price (p/kWh)"), number=str):
    return (
        "\n".join(
            map(
                separator.join,
                [header, *((t.strftime(spelling), number(p)) for t, p in zip(TIMES, PRICES, strict=True))],
            )
        )
        + "\n"
    )


def workbook(*rows):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(saved)
    return saved.getvalue()


CLEAN = table()
LINES = CLEAN.splitlines(keepends=True)


@pytest.fixture
def read(paper):
    def read(path, key="market.electricity_price", start="2026-06-14 23:00", hours=2, step_min=30, **options):
        horizon = {"start": start, "duration_min": 60 * hours, "step_min": step_min}
        section, name = key.split(".")
        return list(
            getattr(getattr(paper.replace({"horizon": horizon, key: {"file": path, **options}}), section), name).values
        )

    return read


FORMS = {
    "clean": CLEAN,
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16 tabs": table(separator="\t").encode("utf-16"),
    "code page": table(header=("Time", "Price (£/MWh)"), number=lambda p: str(10 * p)).encode("cp1252"),
    "decimal commas": table(separator=";", number=lambda p: str(p).replace(".", ",")),
    "quoted decimal commas": table(number=lambda p: f'"{p}"'.replace(".", ",")),
    "thousands": table(number=lambda p: f'"{p:,}"'),
    "european thousands": table(separator=";", number=lambda p: f"{p:_}".replace(".", ",").replace("_", ".")),
    "typeset minus": CLEAN.replace(",-", ",−"),
    "separator line": "sep=|\n" + table(separator="|"),
    "day first": table("%d/%m/%Y %H:%M"),
    "month first": table("%m/%d/%y %I:%M %p"),
    "month name": table("%a %d %B %Y %H:%M:%S"),
    "dotted": table("%d.%m.%Y %H.%M"),
    "compact": table("%Y%m%dT%H%M%S"),
    "two columns": table("%d-%b-%y,%H:%M", header=("Date", "Time", "Price")),
    "midnight left out": CLEAN.replace(" 00:00", ""),
    "upper case": CLEAN.upper(),
    "title": "Prices for June, 2026\nExported,2026-06-13\n,\n" + CLEAN,
    "units row": "time,price\n,GBP/kWh\n" + table(number=lambda p: str(p / 100)).partition("\n")[2],
    "unit in the title": "Prices in GBP/kWh\n" + table(header=("time", "price"), number=lambda p: str(p / 100)),
    "column of units": table(header=("time", "value,unit"), number=lambda p: f"{10 * p},GBP/MWh"),
    "full-width marks": table(header=("time", "price（£／MWh）"), number=lambda p: str(10 * p).replace("1", "１")),
    "no header": "".join(LINES[1:]),
    "empty rows": CLEAN.replace("\n", "\r\n\r\n,\r\n"),
    "old line ends": CLEAN.replace("\n", "\r"),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "spaces": CLEAN.replace(",", " , "),
    "newest first": LINES[0] + "".join(LINES[:0:-1]),
    "pasted twice": CLEAN + CLEAN,
    "faults outside": CLEAN + "2026-06-15 01:00,oops\n2026-06-15 05:00,1\n2026-06-15 05:00,2\nTotal,9\n",
    "minutes": "start_min,end_min,price\n" + "".join(f"{30 * i},{30 * i + 30},{p}\n" for i, p in enumerate(PRICES)),
    "period ends": "period_end,price\n"
    + "".join(f"{t + timedelta(minutes=30)},{p}\n" for t, p in zip(TIMES, PRICES, strict=True)),
    "settlement periods": (
        "Settlement Date,Settlement "
        "Period,Price\n14/06/2026,47,12.5\n14/06/2026,48,-3.25\n15/06/2026,1,1234.5\n15/06/2026,2,7\n"
    ),
    "day numbers": "time,price\n"
    + "".join(
        f"{(t - datetime(1899, 12, 30)) / timedelta(days=1):.8f},{p}\n" for t, p in zip(TIMES, PRICES, strict=True)
    ),
    "xlsx": workbook(["Tariff"], [], ["Time", "Price"], *zip(TIMES, PRICES, strict=True)),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_reads_as_the_clean_file(read, write, form):
    assert read(write("p.csv", FORMS[form]), timezone="Europe/London") == approx(PRICES)


def test_a_zone_in_the_cells_or_the_header_is_used(read, write):
    assert read(write("a.csv", table("%Y-%m-%dT%H:%M+01:00"))) == PRICES
    assert read(write("b.csv", table(header=("Time (UTC)", "price"))), start="2026-06-15 00:00") == PRICES
    preamble = "latitude,utc_offset_seconds,timezone\n51.5,7200,Europe/Berlin\n\n"
    weather = write("c.csv", preamble + table(header=("time", "temperature_2m (°F)")))
    assert read(weather, "weather.outdoor_c", start="2026-06-14 22:00") == approx([(f - 32) / 1.8 for f in PRICES])


FAULTS = {
    "conflicting values for 2026-06-14 23:30 BST": CLEAN + "2026-06-14 23:30,4\n",
    "a gap from 2026-06-14 23:30 BST": CLEAN.replace(LINES[2], ""),
    "no value for 2026-06-15 00:30 BST": "".join(LINES[:-1]),
    "line 3: no value for 2026-06-14 23:30 BST: 'price (p/kWh)' is blank": CLEAN.replace("-3.25", ""),
    "is 'free', not a number": CLEAN.replace("-3.25", "free"),
    "more cells than the header": CLEAN.replace("12.5", "12,5"),
    "is not a date and time": CLEAN.replace("2026-06-14 23:30", "2026-06-41 23:30"),
    "never converted": CLEAN.replace("p/kWh", "EUR/MWh"),
    "not a unit of price": CLEAN.replace("p/kWh", "p/therm"),
    "set `column` to one of 'import price', 'export price'": table(
        header=("time", "import price,export price"), number=lambda p: f"{p},1"
    ),
    "set `date_order`": CLEAN.replace("2026-06-14", "05/06/2026").replace("2026-06-15", "05/06/2026"),
    "decimals or for thousands": table(number=lambda _: '"1,234"'),
    "swallows rows": CLEAN.replace("12.5", '"12.5'),
    "holds times": "a,b\nx,1\ny,2\n",
    "line 1: neither UTF-8 nor Windows-1252": ("Тарифы\n" + CLEAN).encode("cp1251"),
    "'eur', for column 'price_eur'": table(header=("time", "price_eur")),
    "no rows": LINES[0],
    "empty": "\n\n",
    "nested too deeply": "[" * 100_000,
    "not a readable xlsx": b"PK\x03\x04 and no more",
}


@pytest.mark.parametrize("expected", FAULTS)
def test_faults_name_their_cause(read, write, expected):
    message = fault(read, write("p.csv", FAULTS[expected]), timezone="Europe/London")
    assert expected in message
    assert "p.csv" in message


def test_times_without_a_zone_are_refused(read, write, paper):
    assert "set `timezone` to Europe/London" in fault(read, write("p.csv", CLEAN))
    assert "set horizon.start" in fault(
        paper.replace, {"market.electricity_price": {"file": write("p.csv", CLEAN), "timezone": "UTC"}}
    )


def test_open_meteos_radiation_is_of_the_interval_before(read, write):
    path = write("w.csv", table(header=("time (UTC)", "shortwave_radiation (W/m²)")))
    assert read(path, "weather.irradiance_w_per_m2", "2026-06-15 00:00", hours=1.5) == PRICES[1:]


def test_an_unknown_zone_in_the_header_is_not_passed_over(read, write):
    assert "names the zone EET" in fault(read, write("p.csv", table(header=("time (EET)", "price"))))


def test_a_tariff_of_clock_times_repeats_every_day(read, write):
    tariff = write("p.csv", "from,to,price\n23:30,05:30,7\n05:30,23:30,25\n")
    assert read(tariff, start="2026-06-15 00:00", hours=48) == ([7] * 11 + [25] * 36 + [7]) * 2


def test_oversized_files_are_refused(read, write):
    with write("big.csv", "").open("wb") as file:
        file.truncate(51_000_000)
    assert "limit of 50 MB" in fault(read, file.name)
    assert "2,000 columns" in fault(read, write("wide.csv", "1," * 3000))
    with zipfile.ZipFile(write("big.xlsx", ""), "w", zipfile.ZIP_DEFLATED) as book:
        book.writestr("xl/sharedStrings.xml", bytes(101_000_000))
    assert "unpacks to more than" in fault(read, book.filename)


def test_the_repeated_hour_is_told_apart_by_order(read, write):
    rows = [f"2026-10-25 {clock},{i}\n" for i, clock in enumerate(["00:00", "01:00", "01:00", "02:00"])]
    for name, ordered in (("a.csv", rows), ("b.csv", rows[::-1])):
        assert read(write(name, "time,price\n" + "".join(ordered)), start="2026-10-25 00:00", hours=4, step_min=60) == [
            0,
            1,
            2,
            3,
        ]


def cells_after(name, first, count, column, separator=","):
    """Values from a public file's raw text, from the line that starts so."""
    lines = real(name).read_text(encoding="utf-8").splitlines()
    at = next(i for i, line in enumerate(lines) if line.startswith(first))
    return [float(cell) for line in lines[at : at + count] if (cell := line.split(separator)[column])]


def test_the_octopus_api(read):
    import json

    path = real("prices/octopus_agile_api_2026-08.json")
    rows = json.loads(path.read_text())["results"][::-1][:144]
    assert "'value_exc_vat (p/kWh)', 'value_inc_vat (p/kWh)'" in fault(read, path, start=rows[0]["valid_from"])
    assert read(path, start=rows[0]["valid_from"], hours=72, column="value_inc_vat") == [
        row["value_inc_vat"] for row in rows
    ]


def test_octopus_local_time(read):
    march, autumn = (
        "prices/agile_octopushome_localtime_2023-03.csv",
        "prices/agile_octopushome_localtime_2023-07_to_11.csv",
    )
    assert read(real(march), start="2023-03-26 00:00", hours=23, column="import") == cells_after(
        march, "26/03/2023 00:00", 46, 2
    )
    assert read(real(autumn), start="2023-10-27 23:00", hours=8, column="export") == cells_after(
        autumn, "27/10/2023 23:00", 16, 3
    )
    assert "set `column`" in fault(read, real(march), start="2023-03-26 00:00")
    message = fault(read, real(autumn), start="2023-10-29 00:00", hours=6, column="import")
    assert "a gap at 2023-10-29 01:00 BST" in message
    assert "stands once" in message


@pytest.mark.parametrize(
    ("start", "first", "lines"),
    [("2020-03-28 23:00", "29.03.2020 00:00", 7), ("2020-10-24 23:00", "25.10.2020 00:00", 6)],
)
def test_entsoe_in_central_european_time(read, start, first, lines):
    name = "prices/entsoe_dayahead_GB_2020.csv"
    assert read(real(name), start=start, hours=6, step_min=60) == approx(
        [value / 10 for value in cells_after(name, first, lines, 1)]
    )


@pytest.mark.parametrize(
    ("start", "first"),
    [("2026-01-10 00:00", "2003,1,10,1,"), ("2026-07-10 01:00", "2003,7,10,1,"), ("2028-03-01 00:00", "2003,3,1,1,")],
)
def test_an_epw_year_in_standard_time(read, start, first):
    name = "weather/london_mhclg_hem_sparse.epw"
    assert read(real(name), "weather.outdoor_c", start, hours=24, step_min=60) == approx(
        cells_after(name, first, 24, 6)
    )


def test_an_epw_year_wraps_but_has_no_leap_day_or_global_irradiance(read):
    path = real("weather/london_mhclg_hem_sparse.epw")
    assert read(path, "weather.outdoor_c", "2026-12-31 23:00", step_min=60) == [4.0, 4.4]
    assert "2028-02-29 00:00" in fault(read, path, "weather.outdoor_c", "2028-02-28 23:00")
    assert "'global_horizontal (W/m2)' is blank" in fault(read, path, "weather.irradiance_w_per_m2")


@pytest.mark.parametrize(
    ("name", "separator", "zone", "start", "first"),
    [
        ("weather/openmeteo_london_hourly_2022_semicolon.csv", ";", "UTC", "2022-07-19 01:00", "2022-07-19T00:00"),
        ("weather/openmeteo_london_hourly_2023-24.csv", ",", "UTC+1", "2023-12-01 00:00", "2023-12-01T01:00"),
    ],
)
def test_open_meteo(read, name, separator, zone, start, first):
    assert "set `timezone`" in fault(read, real(name), "weather.outdoor_c", start)
    assert read(real(name), "weather.outdoor_c", start, 8, 60, timezone=zone) == cells_after(
        name, first, 8, 1, separator
    )


def test_daily_weather_is_too_coarse(read):
    assert "too coarse" in fault(
        read, real("weather/openmeteo_london_daily_with_preamble.csv"), "weather.outdoor_c", "2012-01-10 00:00"
    )


def test_a_real_night():
    from helpers import MODELS

    prices, weather = (
        "prices/agile_octopushome_localtime_2023-07_to_11.csv",
        "weather/openmeteo_london_hourly_2023-24.csv",
    )
    changes = {
        "horizon.start": "2023-07-01 23:00",
        "horizon.step_min": 30,
        "market.electricity_price": {"file": real(prices), "column": "import"},
        "weather.outdoor_c": {"file": real(weather), "timezone": "Europe/London"},
    }
    plan = dtu.solve(dtu.load(MODELS / "data_centre.yaml", changes))
    pence = cells_after(prices, "01/07/2023 23:00", 16, 2)
    assert plan.summary["reference"]["cost"] == approx(plan.schedule.reference_kw @ pence / 200)
    assert plan.schedule.start[2] == "2023-07-02T00:00:00+01:00"
    assert plan.schedule.alternative_c.between(17.99, 27.01).all()
    assert plan.summary["bid"]["profit"] > 0
    assert "Agile Import price" in plan.summary["files_read"][1]
    assert "probably keeps UTC or a fixed offset" in plan.summary["warnings"][0]

"""Reading a year of prices and a live log, and fitting a year's log. Takes under a minute."""

import tempfile
from pathlib import Path

import pandas as pd
import synthetic
from measure import heading, pin_solver, row, timed

import dtu_pyomo as dtu
from dtu_pyomo.config.site import LogReading
from dtu_pyomo.core.notes import Notes
from dtu_pyomo.readers.log import read_readings
from dtu_pyomo.tables.hints import Hints
from dtu_pyomo.tables.table import read_table

if __name__ == "__main__":
    pin_solver()
    heading("Measure", "Result")
    with tempfile.TemporaryDirectory() as folder:
        config, prices = synthetic.MODELS / "data_centre.yaml", Path(folder, "prices.csv")
        times = pd.date_range("2026-01-01", periods=17_521, freq="30min", tz="Europe/London").strftime("%d/%m/%Y %H:%M")
        pd.DataFrame({"from": times[:-1], "to": times[1:], "price": pd.RangeIndex(17_520) / 100}).to_csv(
            prices, index=False
        )
        dtu.load(config)  # the imports
        seconds, _ = timed(dtu.load, config, {"market.electricity_price.file": prices})
        row("Loading a year of half-hourly prices, in local time", f"{seconds:.2f} s")

        book = Path(folder, "prices.xlsx")
        pd.read_csv(prices).to_excel(book, index=False)
        ours_s, _ = timed(read_table, book)
        theirs_s, _ = timed(pd.read_excel, book)
        row("Reading that year from a workbook, over pandas with openpyxl", f"{ours_s / theirs_s:.2f}x")

        live = [synthetic.log(Path(folder, f"live{n}.csv"), 3) for n in range(20)]
        ours_s, _ = timed(lambda: [read_readings(log, LogReading(), Hints(), Notes(), live=True) for log in live])
        theirs_s, _ = timed(lambda: [pd.read_csv(log, parse_dates=[0]) for log in live])
        row(
            "Reading three days of a live log, over pandas",
            f"{ours_s / theirs_s:.1f}x ({1000 * ours_s / len(live):.0f} ms)",
        )

        logs = [synthetic.log(Path(folder, f"{days}.csv"), days) for days in (7, 36, 365)]
        _, tenth_s, year_s = (
            timed(dtu.fit, log, indoor="indoor_c", outdoor="outdoor_c", heat="heat_kw")[0] for log in logs
        )
        row(
            "Fitting 365 days of 5-minute readings over 36",
            f"{year_s / tenth_s:.1f}x ({tenth_s:.1f} s, {year_s:.1f} s)",
        )

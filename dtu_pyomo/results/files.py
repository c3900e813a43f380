"""The files that a plan's folder holds."""

import os

from dtu_pyomo.core.storage import Bundle

HEAD = "inputs.json"
ALWAYS = ("summary.json", "schedule.csv", "plan.png", "report.html")
TABLES = {
    "schedule": "schedule.csv",
    "bid": "bid.csv",
    "members": "member_results.csv",
    "member_schedules": "member_schedules.csv",
}


def plan_files(folder: str | os.PathLike[str]) -> Bundle:
    return Bundle(folder, HEAD, {*ALWAYS, *TABLES.values()})


def settlement_files(folder: str | os.PathLike[str]) -> Bundle:
    return Bundle(folder, "settlement.json", ["settlement.csv", "member_settlement.csv", "settlement.html"])

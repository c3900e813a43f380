"""`Settlement`: the pay for each period, with what its reader should know."""

import os
from dataclasses import dataclass
from typing import NotRequired, TypedDict

import numpy as np
import pandas as pd

from dtu_pyomo.core.notes import Notes
from dtu_pyomo.core.units import price_unit
from dtu_pyomo.report import text
from dtu_pyomo.report.tables import as_csv, with_starts
from dtu_pyomo.results.files import settlement_files
from dtu_pyomo.results.plan import Plan
from dtu_pyomo.settlement.page import FleetPage
from dtu_pyomo.settlement.periods import Contract
from dtu_pyomo.settlement.rules import RULES

File = str | os.PathLike[str]


class SettlementSummary(TypedDict):
    """settlement.json. Money is in the currency's major unit."""

    payment: float
    instructed_kwh: float
    delivered_kwh: float
    moved_kwh: NotRequired[float]
    """From the plant's own reference, where the baseline is another."""
    availability_payment: float
    currency: str
    rule: str
    baseline: str
    notes: list[str]
    warnings: list[str]


@dataclass(frozen=True, eq=False)
class Settlement:
    """What a called plan is paid by the meter: the totals, and the working for each period."""

    summary: SettlementSummary
    table: pd.DataFrame
    """A row for each period with a call."""
    members: pd.DataFrame | None = None
    """For a fleet that is settled on its members' meters, a row a member."""
    _page: FleetPage | None = None

    def save(self, folder: File) -> None:
        tables = {"settlement.csv": self.table, "member_settlement.csv": self.members}
        files = {name: as_csv(table) for name, table in tables.items() if table is not None}
        if self._page and self.members is not None:
            files["settlement.html"] = self._page.html(self.summary, self.table, self.members).encode(errors="replace")
        settlement_files(folder).save(self.summary, files)

    def __repr__(self) -> str:
        summary, currency = self.summary, self.summary["currency"]
        availability = (
            f", of which {text.money(pay, currency)} is for availability"
            if (pay := summary["availability_payment"])
            else ""
        )
        shown = self.table.drop(columns=["start_min", "end_min"] if "start" in self.table else [])
        due, delivered_kwh = text.money(summary["payment"], currency), text.figure(summary["delivered_kwh"])
        headline = (
            f"{due} is due{availability}: {delivered_kwh} kWh delivered of {text.figure(summary['instructed_kwh'])} "
            "kWh instructed"
        )
        if "moved_kwh" in summary:
            headline += f"; the plant moved {text.figure(summary['moved_kwh'])} kWh from its reference"
        tables = [_as_text(shown, 60)] + ([] if self.members is None else [_as_text(self.members, 20)])
        return "\n\n".join([headline, *tables, "\n".join([RULES[summary["rule"]].about, *summary["notes"][:20]])])


def _as_text(table: pd.DataFrame, most_rows: int) -> str:
    return table.to_string(float_format=lambda value: f"{round(value, 3) + 0.0:.3f}", index=False, max_rows=most_rows)


def settlement_of(
    plan: Plan, contract: Contract, table: pd.DataFrame, rule: str, baseline: str, notes: Notes
) -> Settlement:
    bid, currency = plan.summary["bid"], plan.summary["currency"]
    availability = bid["availability_payment"] if bid and RULES[rule].pays_availability else 0.0
    _note_prices(contract, plan.scenario.market.price_unit, notes)
    if "moved_kwh" in table:
        _warn_of_unearned_pay(table, currency, notes)
    summary: SettlementSummary = {
        "payment": float(table.payment.sum()) + availability,
        "instructed_kwh": float(table.instructed_kwh.sum()),
        "delivered_kwh": float(table.delivered_kwh.sum()),
        "availability_payment": availability,
        "currency": currency,
        "rule": rule,
        "baseline": baseline,
        "notes": notes.files,
        "warnings": notes.warnings,
    }
    if "moved_kwh" in table:
        summary["moved_kwh"] = float(table.moved_kwh.sum())
    return Settlement(summary, with_starts(table, contract.grid))


def _note_prices(contract: Contract, unit: str, notes: Notes) -> None:
    pairs = [
        (price, contract.payment.on_steps(np.array(call[:2]))[0])
        for call, price in zip(contract.calls, contract.accepted, strict=True)
        if price is not None
    ]
    if not pairs:
        return
    in_unit = np.array(pairs).T / price_unit(unit).scale
    accepted, assumed = (" to ".join(dict.fromkeys(f"{p:g}" for p in (each.min(), each.max()))) for each in in_unit)
    notes.files.append(f"Paid at the accepted price, {accepted} {unit}")
    if not np.allclose(*in_unit):
        notes.warnings.append(f"The call is paid at its accepted price, {accepted} {unit}, not the plan's {assumed}.")


def _warn_of_unearned_pay(table: pd.DataFrame, currency: str, notes: Notes) -> None:
    paid = table[(table.payment > 0) & (table.delivered_kwh > 0)]
    unearned = float(paid.payment @ (1 - paid.moved_kwh / paid.delivered_kwh).clip(0, 1))
    if unearned > paid.payment.sum() / 2:
        notes.warnings.append(
            f"Most of the pay, {text.money(unearned, currency)}, is for the baseline's error alone: "
            f"{text.figure(table.delivered_kwh.sum())} kWh count as delivered, but the plant moved "
            f"{text.figure(table.moved_kwh.sum())} kWh from its reference."
        )

"""What `fit` returns for a fleet: a building file for each member, and the table that `fleet` reads."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from hashlib import sha256
from pathlib import Path
from typing import Any, NamedTuple, TypedDict

import pandas as pd

from dtu_pyomo.config.buildings import RcNetwork
from dtu_pyomo.core.errors import InputError
from dtu_pyomo.core.storage import write_files
from dtu_pyomo.fitting.fitted import FitSummary, check_replaceable
from dtu_pyomo.report.tables import as_csv, as_rows, unguarded
from dtu_pyomo.scenario.members import FIT_COLUMNS, NOT_FITTED
from dtu_pyomo.tables.table import read_table_of_text

MEMBERS_FILE = "members.csv"
_COLUMNS = ["name", "building.file", *FIT_COLUMNS]
_FIGURES = ("power_error", "heat_loss_kw_per_k", "stored_kwh_per_k")
_PLAIN_NAME = r"(?!(con|prn|aux|nul|com\d|lpt\d)$)[A-Za-z0-9][A-Za-z0-9_-]{0,59}"
"""One that can be a file's name on any system."""


class MemberFit(NamedTuple):
    summary: FitSummary
    building: RcNetwork
    building_file: bytes


class FleetFitSummary(TypedDict):
    fitted: int
    not_fitted: int
    members: list[dict[str, Any]]
    """The rows of members.csv."""
    warnings: list[str]


class FleetFit:
    """Each member's fit, or the reason why it has none."""

    def __init__(self, log_name: str, outcomes: Mapping[str, MemberFit | InputError], warnings: Sequence[str]) -> None:
        self._log_name = log_name
        self._fits = {name: fit for name, fit in outcomes.items() if isinstance(fit, MemberFit)}
        self._file_names = _file_names(outcomes)
        self.buildings = {name: fit.building for name, fit in self._fits.items()}
        self.table = pd.DataFrame([self._row(*each) for each in outcomes.items()], columns=_COLUMNS)
        refusals = [f"{name} is not fitted: {fault}" for name, fault in outcomes.items() if name not in self._fits]
        self.summary: FleetFitSummary = {
            "fitted": len(self._fits),
            "not_fitted": len(refusals),
            "members": as_rows(self.table),
            "warnings": [*warnings, *refusals],
        }

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the building files and members.csv. Columns that the user added to an earlier members.csv stay."""
        folder = Path(folder)
        table = self.table
        if (added := added_columns(folder)) is not None:
            absent = added[~added.name.isin(table.name)][["name"]].assign(**{NOT_FITTED: "the log has no row for it."})
            table = pd.concat([table, absent]).merge(added, on="name", how="left")
        files = {folder / self._file_names[name]: fit.building_file for name, fit in self._fits.items()}
        check_replaceable(files)
        write_files(files | {folder / MEMBERS_FILE: as_csv(table)})

    def __repr__(self) -> str:
        lines = [f"{self._log_name}: {len(self._fits):,} of {len(self.table):,} members fitted", ""]
        titles = ("Power, held out", "Heat loss (kW/K)", "Stored over three hours (kWh/K)")
        lines.append(f"{'':<34}{'Least':>9}{'Median':>9}{'Most':>9}")
        for title, figure, style in zip(titles, _FIGURES, (".1%", ".3g", ".3g"), strict=True):
            if (values := self.table[figure].dropna()).size:
                lines.append(f"{title:<34}" + "".join(f"{value:>9{style}}" for value in values.quantile([0, 0.5, 1])))
        if doubted := sum(bool(fit.summary["warnings"]) for fit in self._fits.values()):
            lines += ["", f"{MEMBERS_FILE} has warnings for {doubted:,} of them."]
        return "\n".join(lines)

    def _row(self, name: str, outcome: MemberFit | InputError) -> dict[str, Any]:
        if isinstance(outcome, InputError):
            return {"name": name, NOT_FITTED: " ".join(str(outcome).split())}
        summary: Mapping[str, Any] = outcome.summary
        figures = {figure: summary[figure] and float(f"{summary[figure]:.4g}") for figure in _FIGURES}
        warnings = " ".join(warning.removeprefix(f"{self._log_name}: ") for warning in summary["warnings"])
        return {"name": name, "building.file": self._file_names[name], **figures, "warnings": warnings}


def added_columns(folder: Path) -> pd.DataFrame | None:
    """The names in an earlier fit's members.csv, with any columns added since. It refuses a table that is not one."""
    path = folder / MEMBERS_FILE
    if folder.is_file():
        raise InputError(f"{folder}: is a file, and with --by the results need a folder; choose another --out.")
    if not path.exists():
        return None
    table = read_table_of_text(path, "name")
    if not {"name", NOT_FITTED} <= set(table.names):
        raise InputError(f"{path}: was not written by a fit, so it is kept; move it, or choose another folder.")
    added = {name: cells for name, cells in zip(table.names, table.columns, strict=True) if name not in _COLUMNS[1:]}
    return pd.DataFrame(added).apply(unguarded) if len(added) > 1 else None


def _file_names(names: Iterable[str]) -> dict[str, str]:
    """A name that is not plain is simplified, and gets a hash. So a member keeps its file as others come and go."""

    def stem(name: str) -> str:
        if re.fullmatch(_PLAIN_NAME, name, re.IGNORECASE | re.ASCII):
            return name
        simple = "-".join(re.findall(r"[A-Za-z0-9]+", name))[:40] or "member"
        return f"{simple}-{sha256(name.encode(errors='replace')).hexdigest()[:8]}"

    return {name: f"{stem(name)}.yaml" for name in names}

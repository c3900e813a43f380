"""A table with its picture: what `compare` and `sweep` return."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from dtu_pyomo.core.storage import Bundle
from dtu_pyomo.report.tables import as_csv, as_rows

if TYPE_CHECKING:
    from dtu_pyomo.report.plots import Picture

_REMARKS_SHOWN = 40


@dataclass(frozen=True, eq=False)
class Study:
    """The rows of many solves, which show, draw and save themselves."""

    table: pd.DataFrame
    _name: str
    _draw: Callable[[], "Picture"]

    def plot(self) -> "Picture":
        return self._draw()

    def save(self, folder: str | os.PathLike[str]) -> None:
        files = {f"{self._name}.csv": as_csv(self.table), f"{self._name}.png": self.plot().png()}
        Bundle(folder, f"{self._name}.json", files).save({"rows": as_rows(self.table)}, files)

    def __repr__(self) -> str:
        """Long words, such as a row's reason, go under the table and not in it."""
        remarks = [name for name in ("note", "reason") if name in self.table]
        table = self.table.drop(columns=remarks).dropna(axis="columns", how="all")
        lines = [f"{row}: {words}" for name in remarks for row, words in self.table[name].dropna().items()]
        shown = table.to_string(float_format="{:.4f}".format, na_rep="-", max_rows=200)
        return "\n".join([shown, "", *lines[:_REMARKS_SHOWN]]) if lines else shown

    def _repr_html_(self) -> str:
        with pd.option_context("display.max_colwidth", None):
            return self.table.dropna(axis="columns", how="all").to_html(
                float_format="{:.4f}".format, na_rep="", max_rows=60
            )

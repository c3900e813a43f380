"""What `fit` returns: its figures, its picture, and its building file."""

import json
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypedDict

import pandas as pd

from dtu_pyomo.config.buildings import Carnot, RcNetwork
from dtu_pyomo.core.errors import InputError, quoted
from dtu_pyomo.core.storage import write_files

if TYPE_CHECKING:
    from dtu_pyomo.report.plots import Picture

_MARK = "# Fitted by dtu-pyomo"


class EstimateRecord(TypedDict):
    value: float
    error: float


class FitSummary(TypedDict):
    """A fit's figures, which docs/fitting.md explains. Those of the held-out rows are None if none were held out."""

    nodes: int
    heat_loss_kw_per_k: float
    heat_loss_error_kw_per_k: float
    stored_kwh_per_k: float
    time_constants_h: list[float]
    parameters: dict[str, EstimateRecord]
    rmse_k: float
    six_hour_rmse_k: float | None
    margin_k: float | None
    training_rmse_k: float | None
    holdout_rmse_k: float | None
    power_error: float | None
    notes: list[str]
    warnings: list[str]


@dataclass(frozen=True, eq=False)
class Fit:
    """A building fitted to its log, with the evidence for it."""

    summary: FitSummary
    table: pd.DataFrame
    """A row a reading: the temperature measured and simulated, and the heat and power metered and predicted."""
    building: RcNetwork
    """To use as a scenario's `building`."""
    _log_name: str
    _cop_assumed: bool
    _rating_assumed: bool

    def plot(self) -> "Picture":
        from dtu_pyomo.fitting.picture import draw_fit

        power_error = self.summary["power_error"]
        error = (
            f"error {self.summary['rmse_k']:.2f} K" if power_error is None else f"held-out power {power_error:.0%} off"
        )
        return draw_fit(f"{self._log_name}: {self._nodes}, {error}", self.table)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the building file, and the picture beside it. Only an earlier fit's files are replaced."""
        path = Path(path)
        if not path.name or path.is_dir() or path.suffix.lower() == ".png":
            raise InputError(f"{path}: cannot be a building file; give a name like building.yaml.")
        picture = path.with_suffix(".png")
        check_replaceable([path, picture])
        write_files({picture: self.plot().png(comment=_MARK), path: self._as_yaml()})

    def __repr__(self) -> str:
        summary = self.summary
        rows = {name: _with_error(**fitted) for name, fitted in summary["parameters"].items()}
        rows["Heat stored over three hours"] = f"{summary['stored_kwh_per_k']:.3g} kWh/K"
        rows["Time constants"] = ", ".join(f"{hours:.3g}" for hours in summary["time_constants_h"]) + " hours"
        rows["Error over the whole log"] = f"{summary['rmse_k']:.3f} K (RMSE of a free run)"
        if (held_out_k := summary["holdout_rmse_k"]) is not None:
            rows["With the end held out"] = f"{summary['training_rmse_k']:.3f} K fitted, {held_out_k:.3f} K held out"
        if summary["six_hour_rmse_k"] is not None:
            rows["Six hours ahead"] = f"{summary['six_hour_rmse_k']:.3f} K; 95% within {summary['margin_k']:g} K"
        if summary["power_error"] is not None:
            rows["Power, held out"] = f"{summary['power_error']:.1%} off, by the half hour"
        loss = _with_error(summary["heat_loss_kw_per_k"], summary["heat_loss_error_kw_per_k"])
        table = [f"{title:<40}{words}" for title, words in rows.items()]
        return "\n".join([f"{self._log_name}: {self._nodes}, losing {loss} kW/K", "", *table, "", *summary["notes"]])

    @property
    def _nodes(self) -> str:
        return ("one node", "two nodes", "three nodes")[self.summary["nodes"] - 1]

    def _as_yaml(self) -> bytes:
        building = self.building
        assert building.log is not None and building.accuracy is not None
        rating = ", from the highest reading; the plant may have more" if self._rating_assumed else ""
        cop = "  # assumed to be 1, as the log has heat alone; set the real one" if self._cop_assumed else ""
        lines = [
            f"{_MARK} to {quoted(self._log_name)}.",
            "# Use it as `building: {file: ...}`, in a config that gives weather.outdoor_c.",
            "model: rc_network",
            f"mode: {building.mode}",
            f"max_power_kw: {building.max_power_kw:.6g}  # electrical{rating}",
            *(
                _block({"cop": dict(building.cop)}, "")
                if isinstance(building.cop, Carnot)
                else [f"cop: {building.cop:g}{cop}"]
            ),
            "controlled: air",
            "nodes:  # their temperatures are those at the end of the log; a config's `history` brings them up to date",
        ]
        for name, node in building.nodes.items():
            keys = node.model_dump(exclude_defaults=True) | {
                "initial_temperature_c": round(node.initial_temperature_c, 2)
            }
            lines += _block({name: keys}, "  ")
        lines.append("links:" if building.links else "links: []")
        lines += [
            f"  - {{between: [{', '.join(link.between)}], conductance_kw_per_k: {link.conductance_kw_per_k:.6g}}}"
            for link in building.links
        ]
        recorded = {"log", "accuracy", "response", "warnings"} | ({"standby_kw"} if building.standby_kw else set())
        records = building.model_dump(mode="json", include=recorded, exclude_none=True)
        return "\n".join([*lines, *_block(records, ""), ""]).encode(errors="replace")


def check_replaceable(paths: Iterable[Path]) -> None:
    for existing in filter(Path.exists, paths):
        if not (existing.is_file() and _MARK.encode() in existing.read_bytes()[:400]):
            raise InputError(f"{existing}: was not written by a fit, so it is kept; move it, or choose another name.")


def _block(keys: Mapping[str, Any], indent: str) -> list[str]:
    """As YAML. Text, lists and anything keyed by a user's words or by the clock are JSON, which YAML also reads."""
    lines = []
    for key, value in keys.items():
        if isinstance(value, Mapping) and key != "where" and "00:00" not in value:
            lines += [f"{indent}{key}:", *_block(value, f"{indent}  ")]
        else:
            lines.append(f"{indent}{key}: {f'{value:.6g}' if isinstance(value, float) else _flow(value)}")
    return lines


def _flow(value: Any) -> str:
    return re.sub(
        r"[\x7f-\x9f\xa0\u2028\u2029]", lambda mark: f"\\u{ord(mark[0]):04x}", json.dumps(value, ensure_ascii=False)
    )


def _with_error(value: float, error: float) -> str:
    return f"{float(f'{value:.4g}'):g} ± {float(f'{error:.2g}'):g}"

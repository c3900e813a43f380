"""What `fit` returns: its figures, its picture, and its building file."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dtu_pyomo.config.buildings import RcNetwork
from dtu_pyomo.core.errors import InputError, quoted
from dtu_pyomo.core.storage import write_file

if TYPE_CHECKING:
    from dtu_pyomo.report.plots import Picture

_MARK = "# Fitted by dtu-pyomo"


@dataclass(frozen=True, eq=False)
class Fit:
    summary: dict[str, Any]
    table: pd.DataFrame
    """Measured and simulated temperatures, a row a reading."""
    building: RcNetwork
    """To use as a scenario's `building`."""
    _log_name: str
    _cop_assumed: bool

    def plot(self) -> "Picture":
        from dtu_pyomo.report.plots import draw_fit

        table = self.table.copy()
        table.loc[table.stretch.diff() > 0, "measured_c":] = np.nan  # no line across a gap
        held_out_h = table.elapsed_h[table.held_out_c.notna()]
        title = f"{self._log_name}: {self._nodes}, error {self.summary['rmse_k']:.2f} K"
        return draw_fit(title, table, held_out_h.min() if len(held_out_h) else None)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the building file, and the picture beside it. Only an earlier fit's files are replaced."""
        path = Path(path)
        if not path.name or path.is_dir() or path.suffix.lower() == ".png":
            raise InputError(f"{path}: cannot be a building file; give a name like building.yaml.")
        picture = path.with_suffix(".png")
        for existing in filter(Path.exists, (path, picture)):
            if not (existing.is_file() and _MARK.encode() in existing.read_bytes()[:400]):
                raise InputError(
                    f"{existing}: was not written by a fit, so it is kept; move it, or choose another name."
                )
        write_file(picture, self.plot().png(comment=_MARK))
        write_file(path, self._as_yaml().encode())

    def __repr__(self) -> str:
        summary = self.summary
        rows = {name: _with_error(**fitted) for name, fitted in summary["parameters"].items()}
        rows["Time constants"] = " and ".join(f"{hours:.3g}" for hours in summary["time_constants_h"]) + " hours"
        rows["Error over the whole log"] = f"{summary['rmse_k']:.3f} K (RMSE of a free run)"
        if (held_out_k := summary["holdout_rmse_k"]) is not None:
            rows["With the end held out"] = f"{summary['training_rmse_k']:.3f} K fitted, {held_out_k:.3f} K held out"
        if (margin_k := summary["margin_k"]) is not None:
            rows["Six hours ahead"] = f"{summary['six_hour_rmse_k']:.3f} K; plan {margin_k:g} K inside the limits"
        loss = _with_error(summary["heat_loss_kw_per_k"], summary["heat_loss_error_kw_per_k"])
        table = [f"{title:<36}{words}" for title, words in rows.items()]
        return "\n".join([f"{self._log_name}: {self._nodes}, losing {loss} kW/K", "", *table, "", *summary["notes"]])

    @property
    def _nodes(self) -> str:
        return "one node" if self.summary["nodes"] == 1 else "two nodes"

    def _as_yaml(self) -> str:
        building = self.building
        lines = [
            f"{_MARK} to {quoted(self._log_name)}, with an error of {self.summary['rmse_k']:.2f} K.",
            "# Use it as `building: {file: ...}`, in a config that gives weather.outdoor_c.",
            *(f"# Warning: {ascii(warning)[1:-1]}" for warning in self.summary["warnings"]),
            "model: rc_network",
            f"mode: {building.mode}",
            (
                f"max_power_kw: {building.max_power_kw:.6g}  # electrical, from the highest reading; "
                "the plant may have more"
            ),
            f"cop: {building.cop:g}"
            + ("  # assumed to be 1, as the log has heat alone; set the real one" * self._cop_assumed),
            "controlled: air",
            "nodes:",
        ]
        for name, node in building.nodes.items():
            lines += [
                f"  {name}:",
                f"    capacity_kwh_per_k: {node.capacity_kwh_per_k:.6g}",
                (
                    f"    initial_temperature_c: {node.initial_temperature_c:.2f}  # at the end of the log; "
                    "update it for the night"
                ),
                *(
                    f"    {key}: {value:.6g}"
                    for key in ("gains_kw", "solar_aperture_m2")
                    if (value := getattr(node, key))
                ),
            ]
        links = [
            f"  - {{between: [{', '.join(link.between)}], conductance_kw_per_k: {link.conductance_kw_per_k:.6g}}}"
            for link in building.links
        ]
        return "\n".join([*lines, "links:", *links, ""])


def _with_error(value: float, error: float) -> str:
    return f"{float(f'{value:.4g}'):g} ± {float(f'{error:.2g}'):g}"

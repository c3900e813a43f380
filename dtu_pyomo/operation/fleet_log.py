"""A fleet's one log, read as each member's was fitted. One member's fault affects that member alone."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from dtu_pyomo.config.schema import Config
from dtu_pyomo.core.errors import InputError, listed, quoted
from dtu_pyomo.core.notes import Notes
from dtu_pyomo.operation.control_step import Measurements
from dtu_pyomo.operation.measurements import Log, measurements_in, minutes_of, no_reading, read_live
from dtu_pyomo.readers.log import Readings
from dtu_pyomo.readers.member_rows import member_logs
from dtu_pyomo.results.plan import Plan
from dtu_pyomo.tables.table import Table

_LOG = "The log"


class MemberLog(NamedTuple):
    readings: Readings | InputError
    warnings: list[str]
    last_min: float = -np.inf
    """When its last indoor reading was taken."""

    def measured(self, config: Config, now_min: float, notes: Notes) -> tuple[Measurements, str | None]:
        """As `read_measurements` gives them."""
        if isinstance(self.readings, InputError):
            return no_reading(config, self.readings)
        try:
            return measurements_in(self.readings, config, now_min, _LOG, notes)
        except InputError as error:
            return no_reading(config, error)


@dataclass(frozen=True)
class FleetLog:
    members: list[MemberLog]
    now_min: float
    warnings: list[str]

    @classmethod
    def read(cls, plan: Plan, log: Log, now_min: float | None) -> Self:
        """Without `now_min`, the time is that of the last indoor reading of any member."""
        configs = plan._member_configs
        try:
            found = member_logs(log, [config.name for config in configs])
        except InputError as error:
            if now_min is None:
                raise
            return cls([MemberLog(error, [])] * len(configs), now_min, [str(error)])
        if found is None:
            raise InputError(
                "--member: missing, and the log does not name this fleet's members; give it a `member` column, or "
                f"give a name from member_results.csv, such as {quoted(configs[0].name)}."
            )
        members = [_read(config, found.tables.get(config.name)) for config in configs]
        now_min = max(member.last_min for member in members) if now_min is None else now_min
        if now_min == -np.inf:
            faults = (
                each.readings for config, each in zip(configs, members, strict=True) if config.name in found.tables
            )
            raise InputError(str(next(faults)))
        strangers = [f"No member is called {listed(found.strangers)}, so those rows of the log are left out."]
        return cls(members, now_min, strangers if found.strangers else [])


def _read(config: Config, table: Table | None) -> MemberLog:
    notes = Notes().about("log")
    try:
        readings = read_live(config, table, notes)
        measured_min = minutes_of(readings, config.horizon.grid, _LOG)[~np.isnan(readings.indoor_c)]
        if not measured_min.size:
            raise InputError(f"{_LOG}: has no indoor reading; check its sensor and column.")
    except InputError as error:
        return MemberLog(error, notes.warnings)
    return MemberLog(readings, notes.warnings, float(measured_min[-1]))

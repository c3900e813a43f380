"""`fit --by`: every member of a fleet from one long log. A member's bad rows stop only its own fit."""

from dataclasses import replace
from pathlib import Path

from dtu_pyomo.core.errors import InputError, quoted
from dtu_pyomo.core.workers import Workers
from dtu_pyomo.fitting.building import fit_building
from dtu_pyomo.fitting.fitted_fleet import FleetFit, MemberFit
from dtu_pyomo.fitting.options import FitOptions
from dtu_pyomo.readers.member_rows import tables_by
from dtu_pyomo.scenario.members import MAX_MEMBERS
from dtu_pyomo.tables.names import plain
from dtu_pyomo.tables.selection import selected
from dtu_pyomo.tables.table import Table, read_table

_LEAST_MEAN_ROWS = 3
"""A column whose values have fewer rows each than this holds readings or times, and not names."""


def fit_members(path: Path, by: str, options: FitOptions, workers: Workers) -> FleetFit:
    table = selected(read_table(path), options.hints)
    column = table.named(by, "--by")
    header = table.names[column]
    tables = {name: own for name, own in tables_by(table, column).items() if plain(name)}
    if not tables or len(tables) > min(MAX_MEMBERS, len(table.lines) / _LEAST_MEAN_ROWS):
        raise InputError(
            f"{path}: {quoted(header)} has {len(tables):,} names in {len(table.lines):,} rows; set --by to the column "
            f"that names each row's member, of which there may be {MAX_MEMBERS:,}."
        )
    # Each building file records its own rows, so `history` and `control` can read the same long log.
    tasks = [(own, _choosing(options, header, name)) for name, own in tables.items()]
    results: dict[int, MemberFit | InputError] = {}
    workers.run(_fit_member, tasks, "Members", results.__setitem__)
    outcomes = {name: results[position] for position, name in enumerate(tables)}
    if all(isinstance(outcome, InputError) for outcome in outcomes.values()):
        name, refusal = next(iter(outcomes.items()))
        raise InputError(f"No member could be fitted. The first is {quoted(name)}: {refusal}")
    nameless = len(table.lines) - sum(len(own.lines) for own in tables.values())
    left_out = f"{path.name}: rows with no name under {quoted(header)} are left out ({nameless:,})."
    return FleetFit(path.name, outcomes, [left_out] if nameless else [])


def _choosing(options: FitOptions, header: str, name: str) -> FitOptions:
    return replace(options, hints=replace(options.hints, where={**(options.hints.where or {}), header: name}))


def _fit_member(task: tuple[Table, FitOptions]) -> MemberFit | InputError:
    """Without the fit's table, since thousands of those would fill the memory."""
    table, options = task
    try:
        fitted = fit_building(table, options)
    except InputError as refusal:
        return refusal
    except (ArithmeticError, ValueError) as error:  # NumPy's LinAlgError is a ValueError
        return InputError(f"{table.path}: the fit failed ({error}); check this member's readings.")
    return MemberFit(fitted.summary, fitted.building, fitted._as_yaml())

"""A site's meter as the grid sees it: imports less exports."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from dtu_pyomo.core.errors import InputError, listed, quoted
from dtu_pyomo.core.notes import Notes
from dtu_pyomo.readers.day_rows import slots_by_label
from dtu_pyomo.readers.meter import read_meter
from dtu_pyomo.tables.hints import Hints
from dtu_pyomo.tables.intervals import Intervals
from dtu_pyomo.tables.names import plain
from dtu_pyomo.tables.selection import entity_column
from dtu_pyomo.tables.table import Table, read_tables

_EXPORT = re.compile(r"export|feed_?in|to_grid|returned|einspeis|injec|teruglever|(^|_)(ae|received|sold|2_8_0)(_|$)")
_IMPORT = re.compile(r"import|from_grid|bezug|(^|_)(ai|delivered|purchased|1_8_0)(_|$)")
_ACTIVE_EXPORT = re.compile(r"(A-|-A)(?!\w)")
"""A meter's register, whose sign a plain name would lose."""
_NOT_ENERGY = re.compile(r"var|kva|react|flag|status|quality|cost|price|rate|pay|earn|income|revenue|limit")


def read_net_meter(
    source: Path | list[Table],
    hints: Hints,
    notes: Notes,
    column: str | None = None,
    unit: str | None = None,
    *,
    fallback_unit: str | None = None,
    plant_kw: float,
) -> Intervals:
    """As `read_meter`, less any exports that the file has in a column, an entity or rows of their own."""
    tables = read_tables(source) if isinstance(source, Path) else source
    imports = read_meter(tables, hints, notes, column, unit, fallback_unit=fallback_unit, plant_kw=plant_kw)
    path, name = imports.table.path, imports.table.names[imports.columns[0]]
    if any(map(_is_export, [name, column or "", *(hints.where or {}).values()])):  # the user chose them
        return imports
    found = _export_rows(tables[0], hints, column) or _export_columns(imports, tables[0], hints)
    if len(found) > 1:
        notes.warn(
            path,
            f"none of {listed(list(found))} is taken off the imports; keep the one that is the export, or sum them.",
        )
    if len(found) != 1:
        return imports
    ((label, (export_hints, export_column)),) = found.items()
    own_unit = imports.table.unit_of(int(imports.columns[0]), "power", "energy") or fallback_unit
    try:
        exports = read_meter(
            tables, export_hints, Notes(), export_column, unit, fallback_unit=own_unit, plant_kw=plant_kw
        )
    except InputError as error:
        notes.warn(path, f"{quoted(label)} is not taken off the imports, as it cannot be read: {error}")
        return imports
    if not np.nan_to_num(exports.values).any():
        return imports
    notes.files.append(f"{notes.subject}: {path.name}, less the exports in {quoted(label)}; a blank there is none")
    return _less(imports, exports)


def _is_export(name: str) -> bool:
    is_named = _EXPORT.search(plain(name)) or _ACTIVE_EXPORT.match(name)
    return bool(is_named) and not (_NOT_ENERGY.search(plain(name)) or "import" in plain(name))


def _is_import(name: str) -> bool:
    return bool(_IMPORT.search(plain(name))) and not _NOT_ENERGY.search(plain(name))


def _export_rows(table: Table, hints: Hints, column: str | None) -> dict[str, tuple[Hints, str | None]]:
    """Where `where` chose the imports' rows: each label of exports in that column, and how to read its rows."""
    where = dict(hints.where or {})
    found: dict[str, tuple[Hints, str | None]] = {}
    for name, chosen in where.items():
        labels = sorted(set(table.columns[table.named(name, hints.option("where"))]))
        exports = [label for label in labels if _is_export(label)] if "import" in plain(chosen) else []
        found |= {label: (replace(hints, where=where | {name: label}), column) for label in _likest(exports, chosen)}
    return found


def _export_columns(imports: Intervals, whole: Table, hints: Hints) -> dict[str, tuple[Hints, str | None]]:
    table, name = imports.table, imports.table.names[imports.columns[0]]
    chosen = [name, table.series, *(hints.where or {}).values()]
    if (entities := entity_column(whole)) is not None:
        names = sorted(set(whole.columns[entities]))
        hints = replace(hints, where={k: v for k, v in (hints.where or {}).items() if k != whole.names[entities]})
    elif len(set(imports.columns.tolist())) > 1:
        names = list(slots_by_label(table))
    else:
        names = [each for i, each in enumerate(table.names) if table.holds_numbers(i)]
    # They are off a net reading already, and have nothing to do with a plant's own meter beside the grid's.
    is_beside_the_grid = any(map(_is_import, names)) and not any(map(_is_import, chosen))
    if is_beside_the_grid or any("net" in plain(each).split("_") for each in chosen):
        return {}
    return {each: (hints, each) for each in _likest(list(filter(_is_export, names)), name)}


def _likest(exports: list[str], imports: str) -> list[str]:
    """Of several, the one that is named as the imports are, if there is one."""
    return [name for name in exports if plain(name).startswith(plain(imports).replace("import", "export"))] or exports


def _less(imports: Intervals, exports: Intervals) -> Intervals:
    """Some meters count exports as negative."""
    if imports.by_change:  # each changes at its own times
        order = np.argsort(imports.start_min)[: np.count_nonzero(~np.isnan(imports.start_min))]
        first_min, last_min = imports.start_min[order[0]], np.nanmax(imports.end_min)
        edges_min = np.union1d(
            imports.step_function(first_min, last_min).edges_min, exports.step_function(first_min, last_min).edges_min
        )
        at = order[np.searchsorted(imports.start_min[order], edges_min[:-1], "right") - 1]
        cells = {name: getattr(imports, name)[at] for name in ("values", "rows", "columns")}
        imports = replace(imports, start_min=edges_min[:-1], end_min=edges_min[1:], **cells)
    lengths_min = imports.end_min - imports.start_min
    export_kw = exports.step_function(np.nanmin(imports.start_min), np.nanmax(imports.end_min))
    export_kw = replace(export_kw, values=np.abs(np.nan_to_num(export_kw.values)))
    mean_kw = export_kw.integral(imports.start_min, imports.end_min) / np.where(lengths_min > 0, lengths_min, np.nan)
    return replace(imports, values=np.round(imports.values - np.nan_to_num(mean_kw), 9))

"""`run --check`: try every source and the plant, and change nothing."""

import math
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any, TypedDict

import numpy as np

from dtu_pyomo.config.run import CallSource
from dtu_pyomo.config.schema import Config
from dtu_pyomo.config.section import Fault, Key
from dtu_pyomo.connectors.climate import Dial
from dtu_pyomo.connectors.command import program_of
from dtu_pyomo.connectors.home_assistant import HomeAssistant
from dtu_pyomo.connectors.sensors import Sensor
from dtu_pyomo.core.errors import InputError, listed
from dtu_pyomo.core.notes import Notes
from dtu_pyomo.live.calls import CallSources, name_of
from dtu_pyomo.live.clock import instant_at
from dtu_pyomo.live.installation import Installation
from dtu_pyomo.live.logbook import Logbook
from dtu_pyomo.live.planning import still_needed
from dtu_pyomo.live.readings import FILLED_BACK_S, Intake, sensors_of, silence_of, take_in
from dtu_pyomo.live.status import fit_to_show
from dtu_pyomo.scenario.history import is_plausible
from dtu_pyomo.scenario.resolve import Resolution, resolve

_UNITS = {"temperature": "°C", "power": "kW", "energy": "kWh", "irradiance": "W/m²"}


class Findings(TypedDict):
    read: list[str]
    warnings: list[str]
    faults: list[str]


def check(path: str | os.PathLike[str], at: str | datetime | None = None) -> Findings:
    site = Installation.read(Path(path), time.time())
    return _Inspection(site, instant_at(site, at)).findings()


class _Inspection:
    """No fault stops it, so that one run names them all."""

    def __init__(self, site: Installation, now_s: float) -> None:
        self._site, self._now_s, self._day = site, now_s, site.day_at(now_s)
        self._notes = Notes()
        self._faults: list[Fault] = []
        self._home: HomeAssistant | None = None
        """None unless it answers."""

    def findings(self) -> Findings:
        site = self._site
        with self._trying("run", "folder"):
            _check_writable(site.folder.path)
        with self._trying("run", "home_assistant"):
            self._reach_home_assistant()
        sections = self._read_series()
        with self._trying("run", "readings"):
            self._read_readings(sections)
        with self._trying("run", "orders"):
            self._look_at_the_plant()
        for i, source in enumerate(site.run.calls if site.sections.get("market") else ()):
            with self._trying("run", "calls", i):
                self._read_calls(source, f"run.calls.{i}")
        faults = [site.fault or "", *(str(site.source.error([fault])) for fault in self._faults)]
        return Findings(
            read=fit_to_show(self._notes.files, site),
            warnings=fit_to_show(self._notes.warnings, site),
            faults=fit_to_show("\n".join(filter(None, faults)).splitlines(), site),
        )

    @contextmanager
    def _trying(self, *key: str | int) -> Iterator[None]:
        try:
            yield
        except (InputError, OSError) as error:
            self._faults.append(Fault(key, str(error)))

    def _reach_home_assistant(self) -> None:
        if (server := self._site.run.home_assistant) is None:
            return
        home = HomeAssistant(server)
        self._notes.files.append(f"run.home_assistant: answers, in {home.temperature_unit}")
        self._home = home
        if not home.is_administrator():
            raise InputError(
                f"the token in {server.token_env} is not an administrator's, so it cannot set the watchdog's sensor "
                "or notice a dead one; make it as an administrator."
            )

    def _read_series(self) -> dict[str, Any]:
        """The sections that are sound, with their series for the next horizon."""
        site, day = self._site, self._day
        found = self._resolved(day.start_s, day.grid.duration_min)
        self._notes.files.extend(found.notes.files)
        self._notes.warnings.extend(found.notes.warnings)
        has_failed = {fault.key for fault in found.faults if self._is_fetched(fault.key)}
        is_early: set[Key] = set()
        if has_failed and not site.is_due(day, self._now_s):
            # A source that has this step is working, even if it has not yet published the next horizon.
            step_min = day.grid.step_min
            start_s = day.start_s + 60 * step_min * math.floor(day.grid.minutes(self._now_s) / step_min)
            near = self._resolved(start_s, step_min)
            is_early = has_failed - {fault.key for fault in near.faults}
        due = site.label(day.start_s - 60 * site.run.plan_before_min)
        for fault in found.faults:
            if fault.key in is_early:
                key = ".".join(map(str, fault.key))
                self._notes.warnings.append(
                    f"{key}: has values for now, but not yet for the plan that is due at {due}."
                )
            elif self._home or not (site.run.home_assistant and "entity" in self._written(fault.key)):
                self._faults.append(fault)
        if site.run.fit and (weather := site.sections.get("weather")) and weather.outdoor_c is None:
            self._faults.append(
                Fault(("weather", "outdoor_c"), "missing, and a fitted building needs it; add this key")
            )
        return found.sections

    def _resolved(self, start_s: float, duration_min: float) -> Resolution:
        site, day = self._site, self._day
        times = {"start": site.iso(start_s), "duration_min": duration_min}
        sections = {name: site.sections[name] for name in site.sections.keys() - {"instructions", "history", "bid"}}
        sections["horizon"] = type(sections["horizon"])(**sections["horizon"].model_dump(exclude_unset=True) | times)
        if start_s == day.start_s and (bid := day.day.bid_rules(site.sections.get("bid"))):
            sections["bid"] = bid
        ordered = {name: sections[name] for name in Config.model_fields if sections.get(name) is not None}
        return resolve(ordered, replies=site.source_for(day, self._now_s, keeps=False).replies)

    def _written(self, key: Key) -> dict[str, Any]:
        value: Any = self._site.source.data
        for part in key:
            value = value.get(part) if isinstance(value, dict) else None
        return value if isinstance(value, dict) else {}

    def _is_fetched(self, key: Key) -> bool:
        return bool({"url", "entity"} & self._written(key).keys())

    def _read_readings(self, sections: dict[str, Any]) -> None:
        site, home = self._site, self._home
        if site.run.readings is None or not (site.readings.file or (home and self._are_sound(home))):
            return
        log = Logbook(site.folder.log if site.folder.log.is_file() else Path(os.devnull), site.first.zone)
        intake = take_in(site, home, None, log, self._now_s)
        self._notes.files.extend(intake.notes.files)
        self._notes.warnings.extend(intake.notes.warnings)
        if intake.reading_fault:
            raise InputError(intake.reading_fault)
        self._check_latest(intake, sections)
        if site.run.fit and not site.has_building and not site.is_fleet:
            earlier = log.between(self._now_s - FILLED_BACK_S, intake.start_s)
            needed = still_needed(site, intake.rows.combine_first(earlier))
            outcome = f"the log is too short as yet: {needed}" if needed else "there is enough log to try a fit"
            self._notes.files.append(f"run.fit: {outcome}")

    def _are_sound(self, home: HomeAssistant) -> bool:
        sensors, before = sensors_of(self._site, home), len(self._faults)
        for channel, sensor in sensors.items():
            with self._trying("run", "readings", channel):
                if isinstance(sensor, InputError):
                    raise sensor
                self._read_sensor(channel, sensor)
        return "indoor" in sensors and len(self._faults) == before

    def _read_sensor(self, channel: str, sensor: Sensor) -> None:
        if math.isnan(sensor.value):
            raise InputError(f"{sensor.entity} is {sensor.state.state[:40]}, and gives no number; check its device.")
        if channel == "indoor" and (reading_fault := silence_of(sensor, self._site, self._now_s)[1]):
            raise InputError(reading_fault)
        value = f"{round(sensor.value, 2):g} {_UNITS[sensor.unit.quantity]}"
        self._notes.files.append(f"run.readings.{channel}: {sensor.entity} is {value}")

    def _check_latest(self, intake: Intake, sections: dict[str, Any]) -> None:
        site, read = self._site, intake.rows.dropna(subset="indoor_c")
        if site.is_fleet:
            self._count_members(set(read.member[read.index >= self._now_s - site.max_age_s]) if len(read) else set())
            return
        indoor_c = float(read.indoor_c.iloc[-1])
        if site.readings.file:
            self._notes.files.append(f"run.readings: {indoor_c:.4g} °C indoors at {site.label(read.index[-1])}")
        has_limits = "limits" in sections and "thermostat" in sections
        if has_limits and not is_plausible(np.array(indoor_c), Config.model_construct(**sections)):
            raise InputError(f"{indoor_c:.4g} °C indoors is implausible; check the sensor, and its unit.")

    def _count_members(self, heard: set[str]) -> None:
        names = [row.name for row in self._site.members()]
        if not heard:
            raise InputError("no member has a fresh indoor reading; check the file's `member` column, and its logger.")
        self._notes.files.append(f"run.readings: {len(heard):,} of {len(names):,} members have a fresh reading")
        if silent := [name for name in names if name not in heard]:
            self._notes.warnings.append(f"run.readings: there is no fresh reading for {listed(silent)}.")

    def _look_at_the_plant(self) -> None:
        site, orders = self._site, self._site.run.orders
        if orders and orders.command:
            program = program_of(orders.command, site.source.folder)
            self._notes.files.append(f"run.orders.command: {program} can be run, and was not")
        elif orders and orders.climate and self._home:
            dial = Dial.read(self._home, orders.climate, site.mode)
            if dial.setpoint_c is None and not dial.is_off:
                raise InputError(f"{orders.climate} shows no set-point; choose a thermostat that has one.")
            unit = "F" if dial.is_fahrenheit else "C"
            shown = "" if dial.setpoint_c is None else f", at {dial.state.number(dial.attribute):g} °{unit}"
            self._notes.files.append(f"run.orders.climate: {orders.climate} is set to {dial.state.state}{shown}")
            if dial.is_off:
                self._notes.warnings.append(f"{orders.climate} will be left alone until it is set for {site.mode}.")
            plant = site.sections.get("plant")
            if not plant or (plant.takes, plant.setpoint_step, plant.setpoint_unit) != ("setpoint", dial.step, unit):
                self._notes.warnings.append(
                    f"Plans do not know what {orders.climate} can be told; write "
                    f"`plant: {{takes: setpoint, setpoint_step: {dial.step:g}, setpoint_unit: {unit}}}`."
                )

    def _read_calls(self, source: CallSource, key: str) -> None:
        site = self._site
        if source.calendar and self._home is None:
            return
        if source.file and not Path(source.file).parent.is_dir():
            raise InputError(f"{source.file}: its folder does not exist; check the path.")
        events = CallSources(site).read(source, self._home, self._day, self._notes.about(key))
        calls = [
            f"{f'{power_kw:g} kW' if power_kw else 'a call'} from {site.label(start_s)} to {site.label(end_s)}"
            for start_s, end_s, power_kw, _ in events
        ]
        listing = "; ".join(calls[:6]) + "; and more" * (len(calls) > 6) or f"no calls for {self._day.name}"
        self._notes.files.append(f"{key}: {name_of(source)} has {listing}")


def _check_writable(folder: Path) -> None:
    nearest = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
    if not (nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)):
        raise InputError(f"{nearest} is not a folder that can be written in; choose another.")

"""The process that ochre_site.py starts. For each set-point on its input, it writes one step's ticks as JSON."""

import json
import os
import sys
import warnings
from datetime import datetime, timedelta
from pathlib import Path

FILES = {
    "ResStock": ("bldg0112631-up11.xml", "bldg0112631_schedule.csv"),
    "BEopt": ("BEopt_example.xml", "BEopt_example_schedule.csv"),
}
TICKS, MOST_DAYS, STANDBY_KW = 3, 40, 0.04


class Inverter:
    """A PI controller with a band of 2 K. Under a quarter load it cycles, and 1.5 K behind it adds a 3 kW heater."""

    integral, is_on, has_backup = 0.3, False, False

    def signal(self, short_k, full_w):
        self.integral = min(max(self.integral + short_k / 18, 0), 1)
        load = min(self.integral + short_k / 2, 1)
        self.is_on = (load > 0.25 or short_k > -0.3) if self.is_on else short_k > 0.3
        self.has_backup = short_k > (0.5 if self.has_backup else 1.5)
        return {"Capacity": full_w * max(load, 0.25) * self.is_on, "ER Capacity": 3000 * self.has_backup}


class House:
    def __init__(self, building, epw, first_day, inverter, heat_kw, **_):
        import ochre

        inputs = Path(ochre.utils.default_input_path, "Input Files")
        rating = {"Capacity (W)": 1000 * heat_kw} if heat_kw else {}
        self.inverter = Inverter() if inverter else None
        self.dwelling = ochre.Dwelling(
            name="house",
            hpxml_file=str(inputs / FILES[building][0]),
            hpxml_schedule_file=str(inputs / FILES[building][1]),
            weather_file=epw,
            Equipment={"HVAC Heating": {"use_ideal_capacity": inverter, **rating}},
            start_time=datetime.fromisoformat(first_day),
            time_res=timedelta(minutes=15 / TICKS),
            duration=timedelta(days=MOST_DAYS),
            initialization_time=timedelta(days=1),
            seed=1,
            save_results=False,
            verbosity=2,
        )

    def tick(self, setpoint_c):
        room, heating = self.dwelling.envelope.indoor_zone, {"Setpoint": setpoint_c}
        if self.inverter:
            full_w = self.dwelling.get_equipment_by_end_use("HVAC Heating").capacity_list[-1]
            heating |= self.inverter.signal(setpoint_c - room.temperature, full_w)
        results = self.dwelling.update({"HVAC Heating": heating, "HVAC Cooling": {"Setpoint": 40}})
        kw = {use: results[f"{use} Electric Power (kW)"] for use in ("Total", "HVAC Heating", "Water Heating")}
        shared_kw = kw["Water Heating"] + STANDBY_KW if self.inverter else 0
        return room.temperature, kw["HVAC Heating"] + shared_kw, kw["Total"] - kw["HVAC Heating"] - kw["Water Heating"]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    replies, sys.stdout = sys.stdout, Path(os.devnull).open("w")  # noqa: SIM115, OCHRE prints as it goes
    house = House(**json.loads(sys.argv[1]))
    for line in sys.stdin:
        print(json.dumps([house.tick(float(line)) for _ in range(TICKS)]), file=replies, flush=True)

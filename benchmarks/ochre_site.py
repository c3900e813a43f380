"""A heat-pump home in NREL's OCHRE. OCHRE needs NumPy 1, so it runs in a venv of its own:

python3.11 -m venv ochre && ochre/bin/pip install ochre-nrel==0.9.2 "pyarrow<21"
export OCHRE_PYTHON=$PWD/ochre/bin/python
"""

import json
import os
import subprocess
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path

from logged_site import Simulation, Site


@dataclass(frozen=True)
class OchreSite(Site):
    inverter: bool = False
    """Whether it modulates, with hot water on the same meter. If not, it has OCHRE's own on/off thermostat."""
    heat_kw: float | None = None
    """The heat pump's rated heat, if not the house's own."""

    @contextmanager
    def simulated(self, first_day):
        if "OCHRE_PYTHON" not in os.environ:
            raise SystemExit(f"OCHRE_PYTHON is not set. {__doc__}")
        spec = json.dumps(asdict(self) | {"epw": str(self.epw), "first_day": f"{first_day:%Y-%m-%d}"})
        command = [os.environ["OCHRE_PYTHON"], Path(__file__).with_name("ochre_house.py"), spec]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
            yield _Home(self, first_day, process)


class _Home(Simulation):
    def __init__(self, site, first_day, process):
        super().__init__(site, first_day)
        self._process = process

    def ticks(self, setpoint_c, _min_kw, _max_kw):
        self._process.stdin.write(f"{setpoint_c}\n")
        self._process.stdin.flush()
        return json.loads(self._process.stdout.readline())

"""The sensor by which an automation in Home Assistant hands the plant back if the ticks stop."""

from dtu_pyomo.connectors.home_assistant import HomeAssistant
from dtu_pyomo.live.status import State
from dtu_pyomo.live.steering import Steering

ENTITY = "sensor.dtu_pyomo"


def beat(home: HomeAssistant, state: State, warning: str | None, steering: Steering) -> None:
    """Temperatures are in the thermostat's own unit. While it cannot be read, they stay as they were."""
    site, memory = steering.site, steering.memory
    if dial := steering.dial:
        is_ours = site.run.mode == "control" and state != "overridden" and memory.write and dial.setpoint_c is not None
        memory.for_watchdog = {
            "attribute": dial.attribute,
            "written": dial.state.number(dial.attribute) if is_ours else None,
            "hand_back": dial.in_own_unit(steering.hand_back.comfort_c(steering.now_s)),
        }
    about = {"friendly_name": "dtu-pyomo", "at": site.iso(steering.now_s), "mode": site.run.mode, "warning": warning}
    home.publish(ENTITY, state, {"written": None, "hand_back": None} | about | memory.for_watchdog)

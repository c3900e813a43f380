"""What the rest of the package needs to know about a building."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any


class ThermalModel(ABC):
    """A building as ordinary differential equations. Subclass it, and give an instance as `building`.

    Attributes:
        mode: "cooling" or "heating".
        max_power_kw: The plant's electrical power at full load.
        initial_c: Each state's name and starting value. The limits act on the first.
    """

    mode: str = "cooling"
    max_power_kw: float
    initial_c: Mapping[str, float]

    @abstractmethod
    def derivative(
        self, temperature_c: Mapping[str, Any], power_kw: Any, conditions: Mapping[str, float]
    ) -> Mapping[str, Any]:
        """Each state's rate of change, in kelvin a minute.

        It is called with numbers and with Pyomo variables, so use arithmetic and the functions of
        `pyomo.environ` (`exp`, `log`, `tanh`, ...), and do not branch on temperature or power. `conditions`
        hold for the whole step: `time_min` (its start), `irradiance_w_per_m2`, and `outdoor_c` if given.
        """

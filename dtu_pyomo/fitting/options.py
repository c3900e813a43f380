"""What `fit` is told, checked once for one building or for a whole fleet."""

from dataclasses import dataclass

from dtu_pyomo.config.site import LogReading
from dtu_pyomo.core.errors import InputError
from dtu_pyomo.tables.hints import Hints


@dataclass(frozen=True)
class FitOptions:
    """The arguments of `fit`, which describes them."""

    reading: LogReading
    """The columns and their units. It may name both `power` and `heat`."""
    hints: Hints
    mode: str
    cop: float | None
    constant_cop: bool
    max_power_kw: float | None
    nodes: str
    gain: bool
    holdout: float

    def __post_init__(self) -> None:
        heat, power, cop, faults = self.reading.heat, self.reading.power, self.cop, []
        if not heat and not power:
            faults.append("Give the plant's column with --heat or --power, or both.")
        if power and not heat and cop is None:
            faults.append("--power needs --cop, to turn electricity into heat; give it, or a heat meter with --heat.")
        if power and heat and cop is not None:
            faults.append("--heat with --power measures the COP; leave out --cop, or one of the columns.")
        if cop is not None and not 0.01 <= cop <= 100:
            faults.append("--cop: give a number from 0.01 to 100.")
        if self.mode not in ("heating", "cooling"):
            faults.append("--mode: choose heating or cooling.")
        if self.nodes not in ("1", "2", "3", "auto"):
            faults.append("--nodes: choose 1, 2, 3 or auto.")
        if not 0 <= self.holdout <= 0.8:
            faults.append("--holdout: give a share from 0 to 0.8, such as 0.2.")
        if self.max_power_kw is not None and not 1e-6 <= self.max_power_kw <= 1e9:
            faults.append("--max-power-kw: give the plant's electrical rating, above 0.")
        if faults:
            raise InputError("\n".join(faults))

    @property
    def cop_assumed(self) -> bool:
        """Whether the log has heat alone, and nothing says what electricity that took."""
        return self.cop is None and not self.reading.power

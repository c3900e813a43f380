"""How a real plant follows its thermostat, which `fit --setpoint` learns from the log."""

from typing import Annotated

from pydantic import Field

from dtu_pyomo.config.section import NonNegative, Positive, Section
from dtu_pyomo.config.varying import Role, Varying


class Response(Section):
    """How the plant follows a set-point. The defaults are cautious, and stand wherever no log has shown better."""

    below_k: Annotated[Varying, Role("ratio", 0, 5)] = 0.5
    """How far the room swings below the set-point."""
    above_k: Annotated[Varying, Role("ratio", 0, 5)] = 0.5
    """How far it swings above."""
    offset_k: Annotated[Varying, Role("ratio", -5, 5)] = 0.0
    """The room's mean temperature, less the set-point."""
    cycles: Annotated[Varying, Role("ratio", 0, 1)] = 0.0
    """1 where the plant switches on and off, and 0 where it modulates."""
    running_kw: Positive | None = None
    """What a plant that cycles is known to draw while it is on, without standby."""
    least_kw: Annotated[Varying, Role("power", 0)] = 0.0
    """What it goes on drawing however far it is set back, as with a least airflow, without standby."""
    ripple_kw: Annotated[Varying | None, Role("power", 0)] = None
    """The standard deviation of its half-hourly power at a steady set-point. The default is a tenth of its rating."""
    storage_error: Annotated[NonNegative, Field(le=1)] = 0.25
    """The standard deviation of the power that a change of set-point moves, as a share of it."""
    available: Annotated[Varying, Role("ratio", 0, 1)] = 1.0
    """1 where it runs when asked, and 0 where a time clock keeps it off."""

"""The earlier name of `StepFunction`."""

from dtu_pyomo.core.step_function import StepFunction

Stairs = StepFunction

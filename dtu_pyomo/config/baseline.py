"""The market's baseline: any value that varies, or BL01 from a meter file."""

from dtu_pyomo.config.varying import Varying

Baseline = Varying

"""A pool's BL01. Its meter file has the members' other loads in it, and only their table says what those are."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dtu_pyomo.config.baseline import Bl01Values
from dtu_pyomo.config.schema import Config
from dtu_pyomo.scenario.scenario import Scenario, inputs_of, source_of, with_inputs


def less_other_loads(fleet: Scenario, members: Sequence[Config]) -> Scenario:
    """With the members' other loads, less their generation, taken off a BL01 that states no other load."""
    inputs, written = inputs_of(fleet), source_of(fleet).data["market"].get("baseline_kw")
    config, bl01 = inputs.config, inputs.config.market.baseline_kw
    if not isinstance(bl01, Bl01Values) or "bl01" not in written or written.get("other_load_kw") is not None:
        return fleet
    other_kw = np.sum([member.site.net_kw(config.horizon.grid) for member in members], axis=0)
    bl01 = bl01.model_copy(update={"values": tuple(np.round(bl01.values - other_kw, 10).tolist())})
    market = config.market.model_copy(update={"baseline_kw": bl01})
    return with_inputs(fleet, replace(inputs, config=config.model_copy(update={"market": market})))

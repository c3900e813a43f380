import json

import pytest

from dtu_pyomo.scenario.scenario import inputs_of


@pytest.fixture
def read_key(paper, write):
    """A config key's value at each step, from a file with this text or JSON; and the notes on how it was read."""

    def read_key(content, key, start, hours, step_min, **options):
        path = write("series.txt", content if isinstance(content, str | bytes) else json.dumps(content))
        horizon = {"start": start, "duration_min": 60 * hours, "step_min": step_min}
        inputs = inputs_of(paper.replace({"horizon": horizon, key: {"file": path, **options}}))
        section, name = key.split(".")
        return list(getattr(getattr(inputs.config, section), name).values), inputs.notes

    return read_key

"""A Pyomo model that is loaded into a solver, and the cache that passes it on to the next building of its shape."""

import threading
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
from pyomo.core import Block

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.solvers.components import PyomoBlock, PyomoModel
from dtu_pyomo.solvers.highs import Highs
from dtu_pyomo.solvers.outcome import Outcome, Solver, check_additions

Customiser = Callable[[PyomoModel], None]


class LoadedModel:
    """A model with `steps`, `u` and `net_cost`. It costs more to build than to solve, so many problems use it."""

    def __init__(self, model: PyomoModel, solver: Solver, customise: Customiser | None = None) -> None:
        self.model, self.solver, self._customise = model, solver, customise
        self.posed: PyomoBlock = None
        self._own_components = set(model.component_map())

    def pose(self, name: str, declare: Callable[..., None], *arguments: Any) -> PyomoBlock:
        """Declare a problem as a block of the model, in place of the last one."""
        if self.posed is not None:
            self.model.del_component(self.posed)
        self.posed = block = Block(concrete=True)
        self.model.add_component(name, block)
        declare(block, self.model, *arguments)
        if customise := self._customise:
            self._customise = None
            customise(self.model)
            check_additions(self.model, whole_numbers=isinstance(self.solver, Highs))
        return block

    def solve(self) -> Outcome | None:
        assert self.model is not None, "the model has gone to another building, so load it again"
        return self.solver.solve()

    @property
    def u(self) -> Array:
        return np.array([variable.value for variable in self.model.u.values()])

    def give_up(self) -> PyomoModel:
        """The bare model. This object is of no use afterwards."""
        model, self.model = self.model, None
        for name in set(model.component_map()) - self._own_components:
            model.del_component(name)
        return model


class ModelCache(threading.local):
    """Each thread owns the models that it loaded last, one of each shape, and no other thread sees them.

    The next building of that shape takes the model over. Its earlier user loads it again if it has more to solve.
    """

    def __init__(self, most_models: int, most_points: int) -> None:
        self._most_models, self._most_points = most_models, most_points
        self._kept: dict[Hashable, tuple[LoadedModel, int]] = {}

    def take(self, shape: Hashable) -> PyomoModel | None:
        return self._kept.pop(shape)[0].give_up() if shape in self._kept else None

    def keep(self, shape: Hashable, loaded: LoadedModel, points: int) -> None:
        if points <= self._most_points:
            self._kept[shape] = loaded, points
        while len(self._kept) > self._most_models or sum(each for _, each in self._kept.values()) > self._most_points:
            del self._kept[next(iter(self._kept))]

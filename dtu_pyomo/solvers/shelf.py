"""Pyomo models that are not in use, kept for the next problem of the same shape."""

import weakref
from collections import deque
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass

from dtu_pyomo.solvers.components import PyomoModel


@dataclass(frozen=True, eq=False)
class _Kept:
    shape: Hashable
    model: PyomoModel
    size: int


class Shelf:
    """A model is either here or with one user, so no two threads ever share one. The longest unused goes first.

    The garbage collector may put one back at any moment, even in a thread that holds a lock. So there is none, and
    each change is one atomic operation on a deque.
    """

    def __init__(self, most_models: int, most_size: int) -> None:
        self._kept: deque[_Kept] = deque(maxlen=most_models)
        self._most_size = most_size

    def take(self, shape: Hashable) -> PyomoModel | None:
        for kept in reversed(self._kept.copy()):
            if kept.shape == shape:
                with suppress(ValueError, IndexError, RuntimeError):  # another thread was here at the same time
                    self._kept.remove(kept)
                    return kept.model
        return None

    def put_back_after(self, user: object, shape: Hashable, model: PyomoModel, size: int) -> None:
        """Once `user` is gone, keep the model, without the components that are added from now on."""
        if size <= self._most_size:
            own = set(model.component_map())
            weakref.finalize(user, self._put_back, _Kept(shape, model, size), own).atexit = False

    def _put_back(self, kept: _Kept, own: set[str]) -> None:
        for name in set(kept.model.component_map()) - own:
            kept.model.del_component(name)
        self._kept.append(kept)
        with suppress(IndexError):
            while sum(each.size for each in self._kept.copy()) > self._most_size:
                self._kept.popleft()

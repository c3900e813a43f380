"""Names for types that their libraries leave untyped or unwieldy."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
SparseMatrix: TypeAlias = Any
"""Any of SciPy's sparse matrices."""

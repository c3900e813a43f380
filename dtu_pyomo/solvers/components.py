"""What `Any` stands for where Pyomo, which has no type annotations, is meant."""

from typing import Any, TypeAlias

PyomoModel: TypeAlias = Any
PyomoBlock: TypeAlias = Any
PyomoSet: TypeAlias = Any
PyomoParameter: TypeAlias = Any
PyomoVariable: TypeAlias = Any
PyomoConstraint: TypeAlias = Any
PyomoExpression: TypeAlias = Any
"""Where the same equation is also evaluated, it may be a number."""

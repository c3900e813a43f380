"""Solve many small, separate linear systems for the variables that they define."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from dtu_pyomo.core.arrays import Array, SparseMatrix


def eliminate(square: SparseMatrix, rest: SparseMatrix, right: Array) -> tuple[SparseMatrix, Array]:
    """Given `square @ y + rest @ x = right`, the sparse matrix and the offset in `y = matrix @ x + offset`.

    `square` is block diagonal up to order, and each block meets few columns of `rest`. So those columns
    are packed side by side, and one factorisation with a few right-hand sides solves every block.
    """
    size, rest = square.shape[0], rest.tocoo()
    blocks, labels = connected_components(sparse.bmat([[None, square], [square.T, None]]), directed=False)
    row_block, variable_block = labels[:size], labels[size:]
    pairs, entry_pair = np.unique(row_block[rest.row].astype(np.int64) * rest.shape[1] + rest.col, return_inverse=True)
    pair_block, pair_column = np.divmod(pairs, rest.shape[1])
    slot = np.arange(len(pairs)) - np.searchsorted(pair_block, pair_block)

    packed = np.zeros((size, slot.max() + 2))
    packed[rest.row, slot[entry_pair]] = -rest.data
    packed[:, -1] = right
    solved = splu(square.tocsc()).solve(packed)

    column_in = np.full((blocks, slot.max() + 1), -1)
    column_in[pair_block, slot] = pair_column
    variables, slots = np.nonzero((column_in[variable_block] >= 0) & (np.abs(solved[:, :-1]) > 1e-14))
    entries = solved[variables, slots], (variables, column_in[variable_block[variables], slots])
    return sparse.csr_matrix(entries, shape=rest.shape), solved[:, -1]

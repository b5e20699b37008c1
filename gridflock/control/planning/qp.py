"""The one place that calls PIQP."""

from collections.abc import Sequence

import numpy as np
import piqp
from scipy import sparse

from gridflock.control.planning.problem import Floats, Ints, PlanningError

Entries = tuple[Ints, Ints, Floats | float]
"""Rows, columns and values of some entries of a sparse matrix."""


def matrix(shape: tuple[int, int], entries: Sequence[Entries]) -> sparse.csc_matrix:
    rows = np.concatenate([row for row, _, _ in entries])
    columns = np.concatenate([column for _, column, _ in entries])
    values = np.concatenate([np.broadcast_to(value, row.shape) for row, _, value in entries])
    return sparse.csc_matrix((values, (rows, columns)), shape=shape)


def minimise(
    quadratic: Floats,
    linear: Floats,
    bounds: tuple[Floats, Floats],
    equal: tuple[sparse.csc_matrix, Floats],
    at_most: tuple[sparse.csc_matrix, Floats],
) -> Floats:
    """The x within its bounds that minimises ½ quadratic · x² + linear · x, with A x = b and G x ≤ h."""
    solver = piqp.SparseSolver()
    solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = 1e-7
    solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = 1e-8
    solver.settings.max_iter = 100
    # Every program here is feasible, but some have no interior, which PIQP would take for infeasible.
    solver.settings.eps_primal_inf = solver.settings.eps_dual_inf = 1e-14
    (a, b), (g, h) = equal, at_most
    solver.setup(sparse.diags(quadratic, format="csc"), linear, a, b, g, None, h, *bounds)
    status, info = solver.solve(), solver.result.info
    # Without an interior the last digits of the gap may never close, though the answer is good.
    near = max(info.primal_res, info.dual_res) < 1e-6 and info.duality_gap < 1e-3 * (1 + abs(info.primal_obj))
    if status != piqp.PIQP_SOLVED and not (status == piqp.PIQP_MAX_ITER_REACHED and near):
        raise PlanningError(f"the solver ended with {status.name} after {info.iter} iterations")
    x: Floats = np.clip(solver.result.x, *bounds)
    return x

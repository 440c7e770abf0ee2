"""The arrays of the interior method, which solves  min f(x)  s.t.  c(x) = s,  lower <= (x, s) <= upper.

The cost and the rows are sums and stacks over stages. All is in the user's units, but for the cost, which is divided by
its unit. The vector v is x and then s, and an equality is a row whose s is fixed.
"""

from typing import Annotated, Any, NamedTuple

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.base.shapes import Array2, Ints, Ints2

int64: Any = np.int64  # a literal argument would have its callee compiled again

EVALUATE, CONVERGED, STUCK = range(3)
FLAT = 1e-6  # of a unit: a smaller negative curvature is rounding error
FLOATS = (
    "mu delta last_delta most_delta alpha dual_alpha violation merit slope most_violation least_violation restore_from "
    "error mu_before"
)
COUNTS = "iterations trials shortened filter_size is_restoring has_direction"
STATE = np.dtype([(name, np.float64) for name in FLOATS.split()] + [(name, np.int64) for name in COUNTS.split()])
State = Annotated[Any, STATE]


class Stages(NamedTuple):
    """What the stage function reads and writes, with a row for each stage."""

    variables: Ints2  # the index in x of each entry of z
    z: Array2
    weights: Array2  # in the Lagrangian: of the cost, and then of each row
    outputs: Array2  # the cost, the rows, the cost's gradient, the Jacobian's entries, and the Hessian's
    jacobian_start: Ints  # of each row
    jacobian_column: Ints
    hessian_row: Ints  # of one triangle
    hessian_column: Ints


class Point(NamedTuple):
    v: Array
    y: Array  # for each row
    z_lower: Array  # the multipliers of the bounds
    z_upper: Array


class Box(NamedTuple):
    lower: Array
    upper: Array
    unit: Array


class Skyline(NamedTuple):
    """A lower triangle whose row i holds the columns from `first[i]` on, with the entry (i, j) at `offset[i] + j`."""

    first: Ints
    offset: Ints
    values: Array


class Work(NamedTuple):
    trial: Array  # as v
    residual: Array  # as v: the gradient of the barrier problem's Lagrangian
    sigma: Array  # as v: the barrier's curvature
    row_weight: Array
    row_target: Array
    filter: Array2  # the violation and the merit of each corner
    centre: Array  # as v: where a restoration began

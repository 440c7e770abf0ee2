"""What all formats of an LCQP share: the names of its parts, and the version."""

from typing import Any, NamedTuple

import numpy as np

from lcsoc.base.errors import InputError
from lcsoc.solver.problem import BOUNDS, FIELDS

VERSION_KEY, VERSION = "format_version", 1


class RowNames(NamedTuple):
    """Linear constraints as other solvers name them: matrix x <= side, or matrix x = side."""

    matrix: str
    side: str
    is_equality: bool


ROWS = (
    RowNames("Aineq", "bineq", False),  # MATLAB
    RowNames("A_ineq", "b_ineq", False),
    RowNames("A_ub", "b_ub", False),  # scipy
    RowNames("G", "h", False),  # qpsolvers
    RowNames("Aeq", "beq", True),
    RowNames("A_eq", "b_eq", True),
)
BOUND_NAMES = tuple(name for pair in BOUNDS.values() for name in pair)
# Unlike G, h, b, l and u, these mean a constraint wherever they stand.
FOREIGN_NAMES = tuple(name for rows in ROWS if rows.matrix != "G" for name in (rows.matrix, rows.side))
OWN = {name.lower(): name for name in (*FIELDS, VERSION_KEY)}
KNOWN = OWN | {name.lower(): name for name in (*FOREIGN_NAMES, "bounds")}


def check_version(stored: Any) -> None:
    """Files from other programs have no version, and count as version 1."""
    if stored is not None and np.ravel(stored).tolist() != [VERSION]:
        raise InputError(
            f"its {VERSION_KEY} is {np.squeeze(stored)!s:.30}, but this lcsoc reads {VERSION}; upgrade lcsoc."
        )

"""Lemke's method for 0 <= lam _|_ w = q + M lam >= 0, started from any complementary basis.

Variable i is w[i], variable n + i is lam[i], and variable 2n is the artificial one. M may be singular and
need not be symmetric; it should be scaled so that its rows and columns have a largest entry of about 1.
"""

from typing import NamedTuple

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.base.jit import subkernel
from lcsoc.base.shapes import Array2, Ints

SMALL_PIVOT = 1e-11  # relative to its column
TIE = 1e-12  # relative to the terms of the two rows that are compared
CANCELLED = 1e-14  # a difference this small beside its terms is rounding, and must not pass for a coupling


class Tableau(NamedTuple):
    M: Array2
    table: Array2  # inv(B) [I, -M, artificial column, q] for the basis B
    basis: Ints  # the variable of each row
    first_basis: Ints  # scratch
    slack: Array  # for each row, how far its value may be from another's and still tie

    @classmethod
    def of(cls, M: Array) -> "Tableau":
        n = len(M)
        return cls(M, np.hstack((np.eye(n), -M, np.zeros((n, 2)))), np.arange(n), np.arange(n), np.zeros(n))


@subkernel
def pivot_to_solution(tableau: Tableau, q: Array, noise: Array) -> bool:
    """Pivot to a basis that solves the problem up to the `noise` of q. False if a ray is met."""
    table, basis, slack, n = tableau.table, tableau.basis, tableau.slack, len(q)
    row, lowest = -1, 0.0
    for i in range(n):
        value, slack[i] = 0.0, 0.0
        for j in range(n):
            value += table[i, j] * q[j]
            slack[i] += abs(table[i, j]) * (TIE * abs(q[j]) + noise[j])
        value = 0.0 if -slack[i] <= value < 0.0 else value
        table[i, 2 * n], table[i, 2 * n + 1], tableau.first_basis[i] = -1.0, value, basis[i]
        if value < 0.0 and value <= lowest + slack[i]:
            row, lowest = i, value
    if row < 0:
        return True
    entering = 2 * n
    for _ in range(100 + 50 * n):
        leaving, basis[row] = basis[row], entering
        spread = slack[row] / abs(table[row, entering])
        for i in range(n):
            slack[i] = spread if i == row else max(slack[i], spread * abs(table[i, entering]))
        _eliminate(table, row, entering)
        if leaving == 2 * n:
            return True
        entering = (leaving + n) % (2 * n)
        row = _leaving_row(tableau, entering)
        if row < 0:
            break
    return False


@subkernel
def reset(tableau: Tableau) -> None:
    """Go back to lam = 0, the start from which Lemke's method has its guarantees."""
    for i in range(len(tableau.basis)):
        tableau.basis[i] = i
    rebuild(tableau)


@subkernel
def _leaving_row(tableau: Tableau, entering: int) -> int:
    """The ratio test. A tie goes to the artificial variable, and else by the lexicographic rule against cycling."""
    table, n = tableau.table, len(tableau.basis)
    best, largest = -1, 1.0
    for i in range(n):
        largest = max(largest, abs(table[i, entering]))
    for i in range(n):
        if table[i, entering] <= SMALL_PIVOT * largest:
            continue
        if best < 0:
            best = i
            continue
        lead = table[best, 2 * n + 1] / table[best, entering] - table[i, 2 * n + 1] / table[i, entering]
        if abs(lead) <= max(tableau.slack[i] / table[i, entering], tableau.slack[best] / table[best, entering]):
            lead = 1.0 if tableau.basis[i] == 2 * n else -1.0 if tableau.basis[best] == 2 * n else 0.0
            for j in tableau.first_basis:
                if abs(lead) <= TIE:
                    lead = table[best, j] / table[best, entering] - table[i, j] / table[i, entering]
        if lead > 0.0:
            best = i
    return best


@subkernel
def rebuild(tableau: Tableau) -> bool:
    """Compute the table afresh from M, so that rounding errors do not add up. False if the basis is singular."""
    table, basis, wanted, n = tableau.table, tableau.basis, tableau.first_basis, len(tableau.basis)
    for i in range(n):
        wanted[basis[i] % n] = basis[i]
    for i in range(n):
        basis[i] = i
        for j in range(n):
            table[i, j], table[i, n + j] = 1.0 if i == j else 0.0, -tableau.M[i, j]
    for variable in wanted:
        if variable >= n:
            row, largest = -1, 1e-14
            for i in range(n):
                if basis[i] < n and wanted[i] >= n and abs(table[i, variable]) > largest:
                    row, largest = i, abs(table[i, variable])
            if row < 0:
                return False
            basis[row] = variable
            _eliminate(table, row, variable)
    return True


@subkernel
def _eliminate(table: Array, row: int, column: int) -> None:
    pivot_row, inverse = table[row], 1.0 / table[row, column]
    for j in range(len(pivot_row)):
        pivot_row[j] *= inverse
    for i in range(len(table)):
        other, factor = table[i], table[i, column]
        if i != row and factor != 0.0:
            for j in range(len(other)):
                value = other[j] - factor * pivot_row[j]
                other[j] = 0.0 if abs(value) <= CANCELLED * abs(other[j]) else value

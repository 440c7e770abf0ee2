"""Affine expressions in named variables, in which blocks write their equations."""

from collections.abc import Mapping, Sequence

import numpy as np

from lcsoc.base.arrays import Array

CONSTANT = ""  # the name of the constant term


class Affine:
    def __init__(self, terms: Mapping[str, float] | str) -> None:
        self.terms = {terms: 1.0} if isinstance(terms, str) else dict(terms)

    def __add__(self, other: "Affine | float") -> "Affine":
        terms = dict(self.terms)
        for name, coefficient in (other.terms if isinstance(other, Affine) else {CONSTANT: other}).items():
            terms[name] = terms.get(name, 0.0) + coefficient
        return Affine(terms)

    def __mul__(self, factor: float) -> "Affine":
        return Affine({name: factor * coefficient for name, coefficient in self.terms.items()})

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Affine":
        return self * -1.0

    def __sub__(self, other: "Affine | float") -> "Affine":
        return self + -other

    def __rsub__(self, other: float) -> "Affine":
        return -self + other

    def substitute(self, meanings: Mapping[str, "Affine"]) -> "Affine":
        return sum((meanings.get(name, Affine(name)) * factor for name, factor in self.terms.items()), Affine({}))

    def row(self, names: Sequence[str]) -> Array:
        """The coefficients of `names`, and then the constant."""
        return np.array([self.terms.get(name, 0.0) for name in (*names, CONSTANT)])

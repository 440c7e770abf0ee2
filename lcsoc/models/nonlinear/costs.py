"""The smooth terms of a cost that the user gives as functions."""

from collections.abc import Callable
from typing import Any, NamedTuple

from lcsoc.models.nonlinear.graphs import load_casadi
from lcsoc.models.nonlinear.tangents import Tangents
from lcsoc.models.nonlinear.tracing import trace

COST_FUNCTIONS = ("cost", "terminal_cost")


class SmoothCost(NamedTuple):
    curve: Tangents  # over (x, u), with one row
    is_terminal: bool

    @property
    def name(self) -> str:
        return "terminal_cost(x)" if self.is_terminal else "cost(x, u)"


class CostFunction:
    """A user's function, which keeps its trace through copies and pickles of the OCP."""

    def __init__(self, name: str, function: Callable[..., Any], nx: int, nu: int) -> None:
        casadi, is_terminal, self.function, self.sizes = load_casadi(), name != "cost", function, (name, nx, nu)
        self._traced = trace(name, function, {"x": nx} if is_terminal else {"x": nx, "u": nu}, 1)
        z = casadi.SX.sym("z", nx + nu)
        value = self._traced(*casadi.vertsplit(z, [0, nx, nx + nu])[: 2 - is_terminal])
        self.term = SmoothCost(Tangents(z, [value]), is_terminal)

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments)

    def __deepcopy__(self, memo: Any) -> "CostFunction":
        return self

    def __getstate__(self) -> dict[str, Any]:
        """The trace stands for the function, which may be a lambda."""
        return vars(self) | {"function": self._traced}


def as_cost_function(name: str, value: Any, nx: int, nu: int) -> CostFunction | None:
    if isinstance(value, CostFunction):
        return value if value.sizes == (name, nx, nu) else CostFunction(name, value.function, nx, nu)
    return None if value is None else CostFunction(name, value, nx, nu)

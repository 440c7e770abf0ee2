"""The solver's options, checked once."""

import dataclasses
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

from lcsoc.base.errors import InputError, unknown_name
from lcsoc.base.scalars import as_choice, as_count, as_flag, as_number

METHODS = ("auto", "lcqpow", "global")
BACK_ENDS = ("dense", "native", "osqp")  # in the order of the paper's modes 0, 1 and 2


def _as_back_end(name: str, value: Any) -> str:
    if isinstance(value, int):
        return BACK_ENDS[as_count(name, value, at_most=2)]
    if isinstance(value, str) and value in BACK_ENDS:
        return value
    import qpsolvers

    return as_choice(name, value, list(dict.fromkeys([*BACK_ENDS, *qpsolvers.available_solvers])))


def _option(default: Any, check: Callable[[str, Any], Any], meaning: str) -> Any:
    return dataclasses.field(default=default, metadata={"check": check, "meaning": meaning})


_positive = partial(as_number, above=0)
_EPS = sys.float_info.epsilon


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options:
    """What `solve`, `Solver`, `solve_ocp` and `MPC` take as keyword arguments. `docs/solver.md` explains each."""

    method: str = _option("auto", partial(as_choice, choices=METHODS), "auto, lcqpow or global")
    qp_solver: str | None = _option(None, _as_back_end, "back end of lcqpow: native, osqp, dense or a qpsolvers name")
    effort: float = _option(1.0, partial(as_number, at_least=0, at_most=1000), "work spent on better points")
    gap: float = _option(1e-8, partial(as_number, at_least=0), "relative gap at which global stops")
    time_limit: float | None = _option(None, partial(as_number, at_least=0, infinite=True), "seconds")
    threads: int | None = _option(None, partial(as_count, at_least=1, at_most=1024), "by default one for each core")
    seed: int = _option(0, as_count, "seed of the perturbations")
    store_steps: bool = _option(False, as_flag, "keep the iterates in stats.steps")
    print_level: int = _option(0, partial(as_count, at_most=2), "0 silent, 1 outer steps, 2 every step")
    max_iterations: int = _option(1000, partial(as_count, at_least=1), "limit on the steps of one homotopy")
    max_penalty_parameter: float = _option(1e8, partial(_positive, infinite=True), "limit on the penalty")
    stationarity_tolerance: float = _option(1e6 * _EPS, _positive, "lcqpow: ends an inner loop")
    complementarity_tolerance: float = _option(1e3 * _EPS, _positive, "lcqpow: ends the outer loop")
    initial_penalty_parameter: float = _option(0.01, _positive, "lcqpow: the first penalty")
    penalty_update_factor: float = _option(2.0, partial(as_number, above=1), "lcqpow: growth of the penalty")
    solve_zero_penalty_first: bool = _option(True, as_flag, "lcqpow: start from the relaxed optimum")
    n_dynamic_penalty: int = _option(3, partial(as_count, at_most=10**9), "lcqpow: memory of the dynamic update")
    eta_dynamic_penalty: float = _option(0.9, partial(_positive, below=1), "lcqpow: progress that it asks for")

    @classmethod
    def parse(cls, given: dict[str, Any]) -> "Options":
        """Check the user's keyword arguments."""
        if not given:
            return _DEFAULTS
        checked = {}
        for name, value in given.items():
            if name not in _FIELDS:
                raise unknown_name("option", name, _FIELDS)
            if value is not None or _FIELDS[name].default is not None:
                checked[name] = _FIELDS[name].metadata["check"](name, value)
        if "qp_solver" in checked:
            if checked.get("method") == "global":
                raise InputError("qp_solver names a back end of method='lcqpow'; method='global' takes none.")
            checked["method"] = "lcqpow"
        options = object.__new__(cls)  # the frozen constructor sets each field by a call of its own
        vars(options).update(vars(_DEFAULTS), **checked)
        return options


_FIELDS = {field.name: field for field in dataclasses.fields(Options)}
_DEFAULTS = Options()

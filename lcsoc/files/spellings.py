"""Decide which value in a file is which part of the problem.

A file may hold a whole workspace, where h is a step and b a damping. So a short name counts only where its size fits.
"""

import math

from lcsoc.base.errors import InputError
from lcsoc.files.leftovers import check_leftovers
from lcsoc.files.names import BOUND_NAMES, KNOWN, ROWS, VERSION_KEY, check_version
from lcsoc.files.variables import StoredVariables, same

REQUIRED = ("Q", "g", "L", "R")
Parts = dict[str, str]  # the name in the file, by part


def holds_a_problem(variables: StoredVariables) -> bool:
    return {"l", "r"} <= _folded(variables) and ({"q", "g"} <= _folded(variables) or bool(_other_cost(variables)))


def match_parts(variables: StoredVariables, flat: bool = False) -> Parts:
    """Find the LCQP's parts, `ROWS` and `bounds`. With `flat`, a matrix may be stored as one long vector."""
    if VERSION_KEY in variables:  # first, as a later version may have other names
        check_version(variables.read(VERSION_KEY) if variables.has(VERSION_KEY) else None)
    parts = _by_name(variables)
    if missing := [name for name in REQUIRED if name not in parts]:
        raise InputError(f"it has no {', '.join(missing)}. An LCQP needs Q, g, L and R; L and R may be empty.")
    n = _count_variables(variables, parts, flat)

    has_bounds = any(variables.has(parts[side]) for side in ("lbA", "ubA") if side in parts)
    if parts.get("A") == "a" and not has_bounds and not _may_be_rows(variables, "a", n, flat):
        del parts["A"]
    if "G" not in parts.values() and "G" in variables:
        is_doubtful = variables.size("G") is None and variables.has("h")
        if is_doubtful or _may_be_rows(variables, "G", n, flat) or not variables.has("G"):
            parts |= {name: name for name in ("G", "h") if name in variables}
    if "bounds" in parts and {"lb", "ub"} & parts.keys() and variables.size(parts["bounds"]) not in (2, 2 * n):
        del parts["bounds"]  # such as the struct that lb and ub were taken from
    _check_pairs(variables, parts)
    rows = (variables.size(parts["A"]) or 0) // n if "A" in parts else 0
    if rows and not has_bounds:
        parts |= _sides_of_A(variables, parts, rows)
    check_leftovers(variables, parts, n, rows, is_text=flat)
    return parts


def _folded(variables: StoredVariables) -> set[str]:
    return {name.lower() for name in variables}


def _other_cost(variables: StoredVariables) -> Parts:
    """x'Px/2 + q'x in qpsolvers and OSQP, and x'Hx/2 + f'x in MATLAB."""
    if "Q" in variables or ("q" in variables and "g" in variables):
        return {}
    found = [{"Q": Q, "g": g} for Q, g in ("Pq", "Hf") if Q in variables and g in variables]
    if len(found) > 1:
        raise InputError("it has two costs, P with q and H with f; name the right one Q and g.")
    return found[0] if found else {}


def _by_name(variables: StoredVariables) -> Parts:
    """Letter case does not matter, but where it tells two values apart, as r from R, the exact name is the part."""
    parts, spellings = _other_cost(variables), dict[str, list[str]]()
    is_osqp = "u" in variables and "A" in variables and not {"lba", "uba"} & _folded(variables)
    for name in variables:
        is_other = (name == "G" and ("h" in variables or "g" in variables)) or (name == "l" and is_osqp)
        if name.lower() in KNOWN and KNOWN[name.lower()] not in parts and not is_other:
            spellings.setdefault(KNOWN[name.lower()], []).append(name)
    for part, names in spellings.items():
        chosen = parts[part] = part if part in names else names[0]
        for name in names:
            if name != chosen and _is_rival(variables, part, chosen, name):
                labels = f"{variables.label(chosen)} and {variables.label(name)}"
                raise InputError(f"{part} is there twice, as {labels}; remove one.")
    return parts


def _is_rival(variables: StoredVariables, part: str, chosen: str, other: str) -> bool:
    if part in ("x0", "c0") and chosen == part:
        return False
    if len(part) == 1 and (other == "l" or variables.size(other) != variables.size(chosen)):
        return False
    return variables.has(other) and not same(variables.read(chosen), variables.read(other))


def _count_variables(variables: StoredVariables, parts: Parts, flat: bool) -> int:
    Q, g, L = (variables.read(parts[name]).shape for name in ("Q", "g", "L"))
    return max(1, math.isqrt(math.prod(Q))) if flat else max(1, *Q, *g, *L[-1:])


def _may_be_rows(variables: StoredVariables, name: str, n: int, flat: bool) -> bool:
    size = variables.size(name)
    return bool(size and (size % n == 0 if flat else n in variables.read(name).shape))


def _check_pairs(variables: StoredVariables, parts: Parts) -> None:
    for matrix, side, _ in ROWS:
        for one, other in (matrix, side), (side, matrix):
            if one != "h" and one in parts and variables.has(parts[one]) and not variables.has(parts.get(other, "")):
                raise InputError(f"it has {variables.label(parts[one])}, but no {other}; add that, or remove {one}.")
    if "G" in parts and not variables.has("G") and variables.has("h"):
        del parts["G"], parts["h"]


def _sides_of_A(variables: StoredVariables, parts: Parts, rows: int) -> Parts:
    """What bounds Ax, in a file without lbA and ubA."""
    b = next((name for name in ("b", "B") if variables.size(name) == rows), "b")
    if variables.has(b):
        is_matlab, is_qpsolvers = "Aeq" in parts or parts["Q"] == "H", "G" in parts
        if is_matlab == is_qpsolvers or "meq" in variables or "Aineq" in parts:
            raise InputError(
                f"{variables.label(b)} may mean Ax <= b, as in MATLAB's quadprog, or Ax = b, as in qpsolvers. "
                "Name it ubA for Ax <= b, lbA for Ax >= b, or give both for Ax = b."
            )
        return {"ubA": b} if is_matlab else {"lbA": b, "ubA": b}
    if "l" in variables and "u" in variables and variables.size("l") == variables.size("u") == rows:
        return {"lbA": "l", "ubA": "u"}
    return {}


def constrains(name: str) -> bool:
    """Whether the name alone says that it is a constraint."""
    part = KNOWN.get(name.lower())
    return part in BOUND_NAMES or any(part in rows[:2] for rows in ROWS)

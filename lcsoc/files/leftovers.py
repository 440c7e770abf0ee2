"""Refuse a value that is no part of the problem, yet looks like a constraint, rather than lose it in silence."""

import re

from lcsoc.base.errors import InputError, unknown_name
from lcsoc.files.names import BOUND_NAMES
from lcsoc.files.variables import StoredVariables, same
from lcsoc.solver.problem import FIELDS

MISSPELT = re.compile(r"[lu]b.{1,2}")
# In lower case and without underscores: xmin, x_L, Alb, bupper, lower_bounds, rhs and their like.
BOUND = re.compile(
    r"[xabcr]?(lb|ub|lo|hi|up|low|high|lower|upper)(bounds?|bnds?)?[xa]?"
    r"|[xabcr][lu]|b?[lu][xac]|[xab](min|max)|[lr]hs|bnds"
)
PAIRS = (("C", "d"), ("C", "b"), ("C", "l"), ("C", "u"), ("Amat", "bvec"), ("CI", "ci0"), ("CE", "ce0"))
ADVICE = "Name it lb or ub if it bounds x, and lbA or ubA if it bounds Ax; else remove it."


def check_leftovers(variables: StoredVariables, parts: dict[str, str], n: int, rows: int, is_text: bool) -> None:
    """`parts` gives the name in the file of each part; A has `rows` rows and `n` columns.

    A text file that cannot be read may yet hold a bound, under a title or with decimal commas.
    """
    left = [name for name in variables if name not in parts.values()]
    stated = {part: parts[part] for part in BOUND_NAMES if part in parts and variables.has(parts[part])}

    def is_new(name: str, sizes: set[int]) -> bool:
        """Its size fits, and it is not just what a bound was copied from."""
        if not variables.has(name) or variables.size(name) not in sizes:
            return False
        return not any(same(variables.read(name), variables.read(bound)) for bound in stated.values())

    scalar = set() if stated.keys() & {"lb", "ub"} else {1}
    is_unbounded = rows > 0 and not stated.keys() & {"lbA", "ubA"}
    for name in left:
        if MISSPELT.fullmatch(name.lower()):
            size = variables.size(name)
            if size is None or is_new(name, {size}):
                raise unknown_name("name", name, FIELDS)
        elif name.lower() in ("x_0", "c_0"):
            if name.lower().replace("_", "") not in parts and variables.size(name) == (n if name[0] in "xX" else 1):
                raise unknown_name("name", name, FIELDS)
        elif name in ("l", "u", "b"):
            is_pair = variables.size("l") == variables.size("u")  # a scalar alone is rather a length or an input
            sizes = {rows} if name == "b" else {n, rows} | (scalar if is_pair else set())
            if is_new(name, sizes) or (is_unbounded and variables.has(name)):
                raise _uncertain(variables.label(name))
        elif name != "Lx" and BOUND.fullmatch(name.lower().replace("_", "")):
            is_unreadable = is_text and variables.size(name) is None
            if is_unreadable or is_new(name, {n, 2 * n, rows} | scalar):
                raise _uncertain(variables.label(name))
    for matrix, side in (*PAIRS, *((name, "b" + name[1:]) for name in left if name.startswith("A"))):
        size = variables.size(side) if matrix in left and side in left else None
        if size and variables.size(matrix) == n * size:
            raise InputError(
                f"{variables.label(matrix)} and {variables.label(side)} look like constraints, but their sense is not "
                "certain. Name them Aineq and bineq for <=, or Aeq and beq for =; else remove them."
            )
    for name in left if is_unbounded else ():
        if variables.size(name) == rows:
            raise InputError(f"A has neither lbA nor ubA, and {variables.label(name)} has one entry per row. {ADVICE}")


def _uncertain(label: str) -> InputError:
    return InputError(f"{label} looks like a bound, but of what is not certain. {ADVICE}")

"""What all formats of an LCQP share: the names of its parts, and the version."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from lcsoc.base.errors import InputError, unknown_name
from lcsoc.solver.problem import FIELDS

VERSION_KEY, VERSION = "format_version", 1
KNOWN = {name.lower(): name for name in (*FIELDS, VERSION_KEY)}


def match_names(found: Iterable[str]) -> dict[str, str]:
    """Map each part of the LCQP to the name it has in a file, in any letter case. Other names are passed over."""
    spellings: dict[str, list[str]] = {}
    for name in found:
        if name.lower() in KNOWN:
            spellings.setdefault(KNOWN[name.lower()], []).append(name)
        elif re.fullmatch(
            r"[lu]b.{1,2}|x_0|c_0", name.lower()
        ):  # passing over a misspelt bound would change the answer
            raise unknown_name("name", name, FIELDS)
    for part, names in spellings.items():
        if len(names) > 1:
            raise InputError(f"{part} is there twice, as {' and '.join(names)}; remove one.")
    if missing := [name for name in ("Q", "g", "L", "R") if name not in spellings]:
        raise InputError(f"it has no {', '.join(missing)}. An LCQP needs Q, g, L and R; L and R may be empty.")
    return {part: names[0] for part, names in spellings.items()}


def check_version(stored: Any) -> None:
    """Files from other programs have no version, and count as version 1."""
    if stored is not None and np.ravel(stored).tolist() != [VERSION]:
        raise InputError(
            f"its {VERSION_KEY} is {np.squeeze(stored)!s:.30}, but this lcsoc reads {VERSION}; upgrade lcsoc."
        )

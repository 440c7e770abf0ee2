"""The two ways to start a system of blocks."""

from typing import Any

import numpy as np

from lcsoc.base.arrays import Array, as_array, as_dense, as_vector
from lcsoc.base.errors import InputError
from lcsoc.base.labels import aligned
from lcsoc.base.limits import check_entries
from lcsoc.base.scalars import as_labels
from lcsoc.base.weights import as_sparse_weight
from lcsoc.models.blocks.block import Plant
from lcsoc.models.blocks.expression import Affine
from lcsoc.models.blocks.system import BlockSystem, force_unit
from lcsoc.models.systems import LCS, System, numbered


def mechanical(
    mass: Any,
    damping: Any = 0.0,
    stiffness: Any = 0.0,
    inputs: Any = None,
    *,
    force: Any = 0.0,
    coordinates: Any = None,
    velocities: Any = None,
    controls: Any = None,
    units: Any = "m",
) -> BlockSystem:
    """The plant ``mass q'' + damping q' + stiffness q = inputs u + force``, with the states (q, q').

    Parameters
    ----------
    mass, damping, stiffness : array_like
        Matrices; a scalar or a flat list stands for the diagonal. `mass` is positive definite.
    inputs : array_like, optional
        One column per control. A column of zeros makes a control that only blocks read, such as a grip force.
    force : array_like, optional
        A constant force, such as weight.
    coordinates, velocities, controls : sequence of str, optional
        Names; by default q1, ..., q1_rate, ... and u1, ...
    units : str or sequence of str, optional
        Of the coordinates, "m" or "rad". Those of velocities and forces follow.

    Returns
    -------
    BlockSystem
        Its `add` joins friction, contacts and switches to it.
    """
    squares = {"mass": (mass, "qq"), "damping": (damping, "qq"), "stiffness": (stiffness, "qq")}
    diagonals = {name: (value, "q") for name, (value, _) in squares.items() if getattr(value, "ndim", 2) == 1}
    matrices = squares | diagonals | {"inputs": (inputs, "qu"), "force": (force, "q")}
    (mass, damping, stiffness, inputs, force), names = aligned(matrices, q=coordinates, u=controls)
    coordinates, controls = names["q"], names["u"]
    given = {"mass": mass, "damping": damping, "stiffness": stiffness}
    sizes = [len(array) for name, value in given.items() if (array := as_array(name, value)).ndim]
    n = sizes[0] if sizes else len(coordinates) if isinstance(coordinates, list | tuple) else 1
    check_entries(f"With {n:,} coordinates, the matrix A of the system", (2 * n) ** 2)
    M = as_sparse_weight("mass", mass, n, "coordinate").toarray()
    units_of_M = np.outer(*2 * [np.sqrt(np.where(M.diagonal() > 0, M.diagonal(), 1.0))])  # kg beside kg m^2, say
    if n == 0 or np.linalg.matrix_rank(M / units_of_M, hermitian=True) < n:
        raise InputError("mass is singular; every coordinate needs some inertia.")
    coordinates = as_labels("coordinates", coordinates, numbered("q", n))
    velocities = as_labels("velocities", velocities, [f"{name}_rate" for name in coordinates])
    units = as_labels("units", [units] * n if isinstance(units, str) else units, [""] * n, distinct=False)
    inputs = (
        np.zeros((n, 0)) if inputs is None else as_dense("inputs", inputs, n, None, "it has one row per coordinate")
    )

    response = np.vstack((np.zeros((n, n)), np.linalg.inv(M / units_of_M) / units_of_M))  # of (q, q')' to each force
    linear = LCS(
        np.eye(2 * n, k=n) - response @ np.hstack((_square("stiffness", stiffness, n), _square("damping", damping, n))),
        B=response @ inputs,
        d=response @ as_vector("force", force, n, "coordinate"),
        state_names=coordinates + velocities,
        state_units=[*units, *(f"{unit}/s" if unit else "" for unit in units)],
        control_names=as_labels("controls", controls, numbered("u", inputs.shape[1])),
        control_units=[force_unit(units[np.abs(column).argmax()]) for column in inputs.T],
    )
    forces = {
        name: Affine(dict(zip(linear.state_names, column, strict=True)))
        for name, column in zip(coordinates, response.T, strict=True)
    }
    return BlockSystem(Plant(linear, forces, dict(zip(coordinates, velocities, strict=True))))


def state_space(model: Any, **labels: Any) -> BlockSystem:
    """The plant of any object with `A` and `B`, such as a scipy or python-control state-space system.

    Parameters
    ----------
    model
        It is discrete if it has a `dt` other than None or 0. An `LCS` without pairs keeps its d and its names.
        The rows of its `C` and `D`, if it has a C, become outputs.
    **labels
        `state_names`, `control_names`, `state_units` and `control_units`, as for `LCS`. Names default to the
        model's `state_labels` and `input_labels`. `output_names` default to its `output_labels`, or else to y1, ...;
        an empty list leaves the outputs out.

    Returns
    -------
    BlockSystem
    """
    if isinstance(model, LCS) and model.nlam == 0 and not isinstance(model, BlockSystem):
        return BlockSystem(Plant(model.replace(**labels), {}, {}), model._added)
    if isinstance(model, System):
        raise InputError("model has switches or blocks of its own; state_space takes a linear model.")
    if not (hasattr(model, "A") and hasattr(model, "B")):
        raise InputError(f"model must have the attributes A and B, and a {type(model).__name__} has not.")
    dt = getattr(model, "dt", None)
    if dt is True:
        raise InputError("model is discrete with no sample time (dt=True); give it one.")
    names = {"state_names": getattr(model, "state_labels", None), "control_names": getattr(model, "input_labels", None)}
    output_names = labels.pop("output_names", getattr(model, "output_labels", None))
    plain = LCS(model.A, B=model.B, dt=dt or None)
    linear = plain.replace(**({key: each for key, each in names.items() if each is not None} | labels))
    return BlockSystem(Plant(linear, {}, {}, outputs=_outputs(model, plain, linear, output_names)))


def _outputs(model: Any, plain: LCS, linear: LCS, names: Any) -> dict[str, Affine]:
    """Cx + Du by name. `plain` has the labels of the model's matrices as names, and `linear` the final names."""
    C, D = getattr(model, "C", None), getattr(model, "D", None)
    if C is None or (isinstance(names, list | tuple) and not names):
        return {}
    (C, D), found = aligned({"C": (C, "yx"), "D": (D, "yu")}, x=plain.state_names, u=plain.control_names)
    C = as_dense("C", C, None, linear.nx, "it has one column per state")
    D = as_dense("D", 0.0 if D is None else D, len(C), linear.nu, "it has the rows of C, and one column per control")
    names = as_labels("output_names", found.get("y") if names is None else names, numbered("y", len(C)))
    variables = linear.state_names + linear.control_names
    return {
        name: Affine({key: factor for key, factor in zip(variables, row, strict=True) if factor})
        for name, row in zip(names, np.hstack((C, D)).tolist(), strict=True)
    }


def _square(name: str, value: Any, n: int) -> Array:
    array = as_array(name, value)
    if array.ndim < 2:
        return np.diag(as_vector(name, array, n, "coordinate"))
    return as_dense(name, array, n, n, f"{name} has one row and one column per coordinate")

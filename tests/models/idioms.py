"""Ways to write a function of x, with three entries, and u, with two. All of `TRACED` must be traced."""

import functools
import math

import casadi as ca
import numpy as np
import scipy.linalg
import scipy.special
from numpy import array
from numpy.linalg import solve

A = np.array([[2.0, -1, 0.5], [0.3, 4, 1], [-2, 0.7, 3]])
B = np.array([[1.0, 0], [0.5, -2], [0, 3]])
W = np.array([0.5, -1.5, 2])
TABLE = ca.interpolant("table", "linear", [[-2.0, 0, 1, 3]], [1.0, 0, 2, -1])
_z = ca.SX.sym("z", 3)
CUBES = ca.Function("cubes", [_z], [_z**3])


def mass(x):
    return np.array([[3 + np.cos(x[1]), 0.4 * np.sin(x[0])], [0.4 * np.sin(x[0]), 1.0]])


class Arm:
    def inertia(self, x):
        return mass(x)

    def rate(self, x, u):
        return np.linalg.solve(self.inertia(x), np.array([u[0], -1.0]))

    def __call__(self, x, u):
        return self.rate(x, u)


ARM = Arm()


def views(x, u):
    out = np.zeros_like(x)
    head, tail = out[:1], out[1:]
    head[:] = x[2]
    tail += u * x[:2]
    tail *= 2
    return out


def aliases(x, u):
    y, z = x, x.copy()
    y += 1
    z[0] = u[0]
    return x * z


def masked_writes(x, u):
    y = np.ones_like(x, dtype=float)
    y[W > 0] = u
    y[y < 0] = 0.25
    return y


def matrix_writes(x, u):
    M = np.zeros_like(x, shape=(2, 2))
    M[0], M[:, 1] = u, x[1:]
    M.T[0, 1] = 7
    return M @ u


def scattered(x, u):
    y = x.copy()
    np.add.at(y, [0, 0], u)
    return np.multiply(y, W, out=y)


def unpacking(x, u):
    (a, *rest), (b, c) = x, u
    return a * b, sum(rest) * c


def casadi_writes(x, u):
    y = ca.SX.zeros(2)
    y[0], y[1] = x[0] * u[1], ca.cos(x[2])
    return y


def float_writes(x, u):
    y = np.zeros(2)
    y[0] = x[1]
    return y


def loop_until(x, u):
    a = x[0]
    while a > 1:
        a = a / 2
    return a


def swallowed(x, u):
    try:
        return math.exp(-(x[0] ** 2))
    except TypeError:
        return 0.0


TRACED = {
    "linear": lambda x, u: A @ x + B @ u,
    "row times matrix": lambda x, u: x @ A,
    "quadratic form": lambda x, u: x.T @ A @ x,
    "dot": lambda x, u: [np.dot(x, x), x.dot(W), *np.maximum(A.dot(x), 0), np.inner(x, W), np.vdot(x, x)],
    "row sums": lambda x, u: np.sum(A * x, axis=1),
    "column sums": lambda x, u: (A * x[:, None]).sum(axis=0),
    "whole sum": lambda x, u: np.sum((x - A) ** 2),
    "keepdims": lambda x, u: (A * x - (A * x).mean(axis=1, keepdims=True))[1],
    "newaxis": lambda x, u: (x[:, np.newaxis] * u).ravel(),
    "reshape": lambda x, u: np.outer(x, u).reshape(2, 3)[0],
    "flatten": lambda x, u: np.outer(x, u).T.flatten(),
    "mask": lambda x, u: x[np.array([True, False, True])],
    "list mask": lambda x, u: x[[False, True, True]],
    "fancy index": lambda x, u: x[[2, 0, 0]],
    "paired index": lambda x, u: (A * x)[[0, 2], [1, 1]],
    "slices": lambda x, u: [*x[::-1], *x[-2:], *x[::2], *x[1:9]],
    "take and delete": lambda x, u: [*np.take(x, [1]), *np.delete(x, 1), *np.insert(x, 1, 2.0)],
    "views": views,
    "aliases": aliases,
    "masked writes": masked_writes,
    "matrix writes": matrix_writes,
    "scattered": scattered,
    "unpacking": unpacking,
    "full_like": lambda x, u: np.full_like(x, 0.5) * u[0] + np.cos(np.zeros_like(x)),
    "len and shape": lambda x, u: x / len(x) + x.shape[0] + u.size + x.ndim,
    "comprehension": lambda x, u: [k * a * b for k, (a, b) in enumerate(zip(x, u, strict=False))],
    "concatenate": lambda x, u: np.concatenate((x[1:], [1.0], np.sin(u))),
    "hstack": lambda x, u: np.abs(np.hstack((x[0], u, -2))),
    "stack": lambda x, u: np.stack((x, W), axis=1) @ u,
    "vstack": lambda x, u: np.vstack((x, x**2)).max(axis=0),
    "column_stack": lambda x, u: np.column_stack((u, x[:2])) @ u,
    "block": lambda x, u: np.block([[np.eye(2), u[:, None]]]) @ x,
    "append and r_": lambda x, u: np.append(x, u[0]) * np.r_[u, 1, x[0]],
    "split": lambda x, u: np.split(x, [1])[1] * u,
    "roll and flip": lambda x, u: np.roll(x, 1) - np.flip(x),
    "tile and repeat": lambda x, u: np.tile(u, 3) * np.repeat(x, 2),
    "pad and diff": lambda x, u: np.diff(np.pad(x, 1)),
    "cumsum": lambda x, u: np.cumsum(x) + np.cumprod(x),
    "statistics": lambda x, u: [np.mean(x), np.prod(x), np.var(x), np.std(x), np.average(x, weights=abs(W))],
    "diag and trace": lambda x, u: np.diag(x) @ W + np.trace(np.outer(x, x)),
    "kron": lambda x, u: np.kron(u, x),
    "einsum": lambda x, u: np.einsum("ij,j,i->i", A, x, x),
    "tensordot": lambda x, u: np.tensordot(A, x, 1),
    "cross": lambda x, u: np.cross(x, A @ x) + np.cross(W, x),
    "convolve": lambda x, u: np.convolve(x, u),
    "norm": lambda x, u: np.linalg.norm(x) * u,
    "other norms": lambda x, u: [np.linalg.norm(x, order) for order in (1, 2, 3, np.inf, -np.inf)],
    "norms of rows": lambda x, u: np.linalg.norm(x - A, axis=1),
    "norm of a list": lambda x, u: np.linalg.norm([x[0], 1.0, u[1]]),
    "solve with constants": lambda x, u: np.linalg.solve(A, x),
    "solve": lambda x, u: np.linalg.solve(mass(x), u),
    "solve with own arrays": lambda x, u: np.linalg.solve(mass(x), np.array([u[0], 1.0])),
    "solve by imported names": lambda x, u: solve(array([[0, 2 + x[0] ** 2], [1, u[0]]]), [1, x[1]]),
    "solve in a method": ARM.rate,
    "solve in a callable object": ARM,
    "solve in a method that is called": lambda x, u: 2 * ARM.rate(x, u),
    "solve of order 5": lambda x, u: np.linalg.solve(np.eye(5)[::-1] * 9 + np.sin(np.r_[x, u]), np.r_[u, x]),
    "inv": lambda x, u: np.linalg.inv(mass(x)) @ u,
    "det": lambda x, u: [np.linalg.det(mass(x)), np.linalg.det(A * x)],
    "matrix_power": lambda x, u: np.linalg.matrix_power(mass(x), 3) @ u,
    "rotation": lambda x, u: np.array([[np.cos(x[2]), -np.sin(x[2])], [np.sin(x[2]), np.cos(x[2])]]) @ u,
    "own array": lambda x, u: np.tanh(np.array([x[0], 1.0])) + np.maximum(np.array([u[0], u[1]]), 0),
    "asarray": lambda x, u: np.sign(np.asarray(x, dtype=float)) + np.array(x, float) + np.atleast_1d(u[0]),
    "partial": functools.partial(lambda x, u, k: np.max([k * x[0], u[0], 0]), k=2),
    "where": lambda x, u: np.where(x > 0, x, 0.1 * x),
    "where outside the domain": lambda x, u: np.where(x[0] > 0, np.sqrt(x[0]), 0),
    "where on constants": lambda x, u: np.where(W > 0, x, u[0]),
    "select": lambda x, u: np.select([x < -1, x < 1], [-x, x**2], 3),
    "clip": lambda x, u: np.clip(x, -1, [1, 2, 3]) + x.clip(min=0) + np.clip(u[0], None, 0.5),
    "no leak": lambda x, u: x - x / np.inf,
    "no limit": lambda x, u: np.clip(x, -np.inf, np.inf) + np.minimum(x, np.inf) + (x < np.inf),
    "maximum": lambda x, u: np.maximum(x, W) - np.minimum(0, x) + np.fmax(x, u[0]) * np.fmin(x, 1),
    "max": lambda x, u: [np.max(x), x.min(), np.ptp(x)],
    "sign and abs": lambda x, u: np.sign(x) * np.sqrt(abs(x)) + np.abs(u[0]) + np.fabs(x),
    "copysign": lambda x, u: np.copysign(x, u[0]) + np.copysign(0.3, x),
    "heaviside": lambda x, u: np.heaviside(x, 0.5),
    "mod": lambda x, u: [*np.mod(x, 2), *(x % -0.7), *np.fmod(x, 2), 5 % u[0]],
    "wrapped angle": lambda x, u: (x[0] + np.pi) % (2 * np.pi) - np.pi,
    "floor": lambda x, u: np.floor(x) + 2 * np.ceil(x) + 4 * np.trunc(x) + x // 0.3,
    "round": lambda x, u: np.round(x, 1) + np.rint(x) + round(u[0], 2),
    "hypot and arctan2": lambda x, u: np.hypot(x, u[0]) * np.arctan2(u[1], x),
    "powers": lambda x, u: x**3 + 2.0 ** np.sin(x) + np.power(abs(x), 1.5) + np.square(x) + np.cbrt(x) + x**-2.0,
    "logarithms": lambda x, u: [*np.log(x), *np.log2(x), *np.log10(x), *np.log1p(x), *np.logaddexp(0, x)],
    "exponentials": lambda x, u: np.exp(x) + np.expm1(x) + np.exp2(x) + np.sinh(x) + np.cosh(x),
    "inverse functions": lambda x, u: [*np.arcsin(x), *np.arccos(x), *np.arcsinh(x), *np.arccosh(x), *np.arctanh(x)],
    "degrees": lambda x, u: np.tan(np.deg2rad(x)) + np.degrees(np.arctan(x)),
    "interp": lambda x, u: np.interp(x, [-1, 0, 0, 2], [3, 1, 2, -4]),
    "interp with ends": lambda x, u: np.interp(x[0], np.array([-1, 1]), u, left=5, right=-5),
    "polyval": lambda x, u: np.polyval(W, x) + np.polyval(u, x[0]) + np.poly1d(W)(x[1]),
    "polynomial": lambda x, u: np.polynomial.polynomial.polyval(x, W),
    "comparison as a number": lambda x, u: (x > 0) * x + 2 * (u[0] <= x) + (x > 1).astype(float),
    "logic": lambda x, u: 1.0 * ((x > 0) & ~(x > 1) | (u[0] < 0)) + np.logical_xor(x > 0, u[1] > 0),
    "sum of truth values": lambda x, u: [(x[0] > 0) + (x[1] > 0), np.sum(x > 0), sum(x > 0)],
    "any and all": lambda x, u: [np.any(x > 0), (x > 0).all()],
    "constants": lambda x, u: [1, math.pi, math.sqrt(2) * x[0], np.float32(0.1) * x[1], True],
    "cancelled constant": lambda x, u: (x + 1e9) - 1e9,
    "cancelled terms": lambda x, u: [np.sum(x * W * 1e8) - W @ x * 1e8, np.cosh(x[0]) ** 2 - np.sinh(x[0]) ** 2],
    "cancelled cosine": lambda x, u: (1 - np.cos(x)) / x**2 + ((1 + x**4) - 1),
    "nearly singular": lambda x, u: np.linalg.solve(scipy.linalg.hilbert(3) + 1e-3 * np.diag(np.sin(x)), x),
    "fast wave": lambda x, u: np.sin(1e4 * (W @ x)),
    "casadi vertcat": lambda x, u: ca.vertcat(x[1], ca.sin(x[0]) * u[0], u),
    "casadi if_else": lambda x, u: ca.if_else(x[0] > 0, x[1], -u[0]),
    "casadi mtimes": lambda x, u: ca.mtimes(A, x) + B @ u,
    "casadi reductions": lambda x, u: [ca.sumsqr(x), ca.norm_2(u), ca.dot(x, x), ca.mmax(x)],
    "casadi constants": lambda x, u: ca.DM(A) @ x - x * ca.DM(W),
    "casadi solve": lambda x, u: ca.solve(ca.blockcat([[2, ca.sin(x[0])], [0, 1]]), u),
    "casadi among numpy": lambda x, u: np.array([ca.sin(x[0]), x[1]]) * u + ca.cos(x[2]),
    "casadi function": lambda x, u: CUBES(x) + x,
    "casadi interpolant": lambda x, u: TABLE(x[0]) * u[0],
}

# These take only CasADi's matrices. Beside each is the same in numpy.
CASADI_ONLY = {
    "two indices": (lambda x, u: x[1, 0] * u[:, 0], lambda x, u: x[1] * u),
    "methods": (lambda x, u: x / x.numel(), lambda x, u: x / 3),
    "outer product": (lambda x, u: (x @ u.T)[:, 1], lambda x, u: x * u[1]),
    "column": (lambda x, u: A @ x + W[:, None], lambda x, u: A @ x + W),
    "writes": (casadi_writes, lambda x, u: [x[0] * u[1], np.cos(x[2])]),
    "jacobian": (lambda x, u: ca.gradient(ca.sumsqr(x), x), lambda x, u: 2 * x),
    "difference of truth values": (lambda x, u: (x[0] > 0) - (x[0] < 0), lambda x, u: np.sign(x[0])),
}

# With words that the error must have.
REFUSED = {
    "math": (lambda x, u: math.sin(x[0]), "np.sin for math.sin"),
    "math.copysign": (lambda x, u: math.copysign(2, u[0]), "np.sin for math.sin"),
    "math.hypot": (lambda x, u: math.hypot(u[0], 1), "np.sin for math.sin"),
    "max of math": (lambda x, u: max(0.1, math.tanh(x[0])), "np.sin for math.sin"),
    "rare branch": (lambda x, u: 0 if math.fabs(x[0] - 77) < 1e-9 else x[0], "np.sin for math.sin"),
    "rare branch behind casadi": (lambda x, u: 0 if math.isinf(ca.exp(x[0]) / 1e300) else x[0], "math.sin"),
    "rare branch on a column": (lambda x, u: 0 if math.fabs(x[0, 0]) > 1e12 else x[0], "math.sin"),
    "float": (lambda x, u: float(x[0]), "leave out float"),
    "int": (lambda x, u: W[int(x[0])], "np.interp"),
    "float writes": (float_writes, "np.zeros_like"),
    "if": (lambda x, u: x[0] if x[0] > 0 else 0, "np.where"),
    "if equal": (lambda x, u: 1 if x[0] == 0 else np.sin(x[0]) / x[0], "np.where"),
    "while": (loop_until, "branches on a symbol"),
    "max": (lambda x, u: max(x[0], 0), "np.maximum"),
    "min": (lambda x, u: min(x), "np.minimum"),
    "and": (lambda x, u: x[0] > 0 and x[1] > 0, "&"),
    "chained comparison": (lambda x, u: 0 < x[0] < 1, "&"),
    "sorted": (lambda x, u: sorted(x), "np.maximum"),
    "argmax": (lambda x, u: x[np.argmax(x)], "np.maximum"),
    "mask of symbols": (lambda x, u: np.sum(x[x > 0]), "np.where"),
    "scipy.special": (lambda x, u: scipy.special.j0(x), "numpy's elementary functions"),
    "scipy.linalg": (lambda x, u: scipy.linalg.expm(mass(x))[0], "cannot be traced"),
    "eigenvalues": (lambda x, u: np.linalg.eigvalsh(mass(x)), "cannot be traced"),
    "swallowed error": (swallowed, "math.sin"),
    "noise": (lambda x, u: x + np.random.default_rng().normal(), "arguments alone"),
    "by type": (lambda x, u: x[0] * (1 + 1e-5 * isinstance(x[0], float)), "its trace gives"),
    "division by zero": (lambda x, u: x / 0.0, "division by 0"),
    "infinite gain": (lambda x, u: -np.inf * x[0], "constant -?inf"),
    "infinite value": (lambda x, u: [x[0], np.inf], "constant inf"),
    "infinite branch": (lambda x, u: np.where(x > 1e9, np.inf, x), "constant inf"),
    "nan": (lambda x, u: x * [1, np.nan, 1], "constant nan"),
    "nan limit": (lambda x, u: np.minimum(x, np.nan), "constant nan"),
}

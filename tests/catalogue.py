"""Every function and constraint that a user's model may have, as text in the variable `x`."""

from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse
from support import gaussian, outer

REAL, COMPLEX = gaussian(0, 3, 4).real, gaussian(1, 3, 4)
POSITIVE, DEFINITE = np.abs(REAL) + 0.1, outer(gaussian(2, 3, 5))
WEIGHTS = np.arange(1.0, 13).reshape(3, 4)
MATRIX_FUNCTIONS = [
    "cp.log_det(x)",
    "cp.lambda_max(x)",
    "cp.lambda_min(x)",
    "cp.lambda_sum_largest(x, 2) + cp.lambda_sum_largest(x, 1.5)",
    "cp.lambda_sum_smallest(x, 1)",
    "cp.matrix_frac(x[:, :2] + 1, x)",
]
ON_COMPLEX = [
    "cp.abs(x)",
    "cp.norm(x, 2, axis=0)",
    "cp.norm(x, 2, axis=1, keepdims=True)",
    "cp.norm(x[0], 1)",
    "cp.norm(x, 'inf', axis=1)",
    "cp.pnorm(x, 3)",
    "cp.norm(x, 'fro')",
    "cp.sum_squares(x, axis=1)",
    "cp.quad_over_lin(x, 3 + cp.real(x[0, 0]))",
    "cp.quad_form(x[:, 0], DEFINITE.real)",
    "cp.normNuc(x)",
    "cp.sigma_max(x)",
    "cp.real(COMPLEX.T @ x @ COMPLEX[0])",
    "cp.imag(cp.trace(x @ COMPLEX.T)) + cp.real(cp.trace(x[:, :3] / (1 + 2j)))",
    "cp.abs(cp.conj(x) + cp.multiply(COMPLEX, x))",
    "cp.abs(cp.kron(COMPLEX[:2, :2], x))",
    "cp.abs(cp.convolve(COMPLEX[0], x[1]))",
    "cp.abs(cp.bmat([[x, np.ones((3, 1))], [x[:1], x[:1, :1]]]))",
]
ON_REAL = [
    *ON_COMPLEX,
    "cp.exp(x)",
    "cp.logistic(x)",
    "cp.huber(x, 0.5)",
    "cp.maximum(x, 0.1, x[0])",
    "cp.minimum(x, 0.1)",
    "cp.max(x, axis=0)",
    "cp.min(x, axis=1, keepdims=True)",
    "cp.square(x) + cp.power(x, 4)",
    "cp.power(x, 6, approx=False)",
    "cp.log_sum_exp(x, axis=1)",
    "cp.sum_largest(x, 2.5)",
    "cp.sum_smallest(x, 3)",
    "cp.dotsort(x[0], np.array([2, -1, 0.5]))",
    "cp.cummax(x, axis=1)",
    "cp.cumsum(x, axis=1) + cp.sum(x, axis=0)",
    "cp.diff(x, axis=1)",
    "cp.tv(x)",
    "cp.std(x)",
    "cp.ptp(x)",
    "cp.diag(x[0], 1) + cp.upper_tri(x[:, :3])[1]",
    "cp.reshape(x, (2, 6), 'F') + cp.reshape(x, (2, 6), 'C')",
    "cp.concatenate([x, x], axis=1)[::-1, [0, 5]]",
    "sparse.csr_array(REAL.T) @ x @ sparse.csc_array(REAL.T)",
    "x @ sparse.csr_array(REAL.T) + (sparse.csr_array(REAL) @ x[0])[0]",
    "cp.sum(np.ones((2, 2, 3)) @ cp.broadcast_to(x, (2, 3, 4)), axis=(0, 2))",
    "cp.sum(x[REAL > 0])",
    "cp.pos(x - 0.2) + cp.neg(x)",
    "cp.hstack([cp.vec(cp.diag(x[:, :3]), 'F'), cp.vstack([x, x]).T[1]])",
]
ON_POSITIVE = [
    "cp.log(x) + cp.log1p(x) + cp.entr(x) + cp.sqrt(x)",
    "cp.rel_entr(x, x[0]) + cp.kl_div(x[0], x) + cp.inv_pos(x)",
    "cp.xexp(x) + cp.power(x, 3) + cp.power(x, -1.5)",
    "cp.power(x, 0.3)",
    "cp.sqrt(cp.multiply(REAL > 0, x))",
    "cp.geo_mean(x, np.arange(12.0), approx=False)",
    "cp.geo_mean(x, axis=1)",
    "cp.harmonic_mean(x[0]) + cp.pnorm(x, 0.5)",
    "cp.inv_prod(x[0])",
    "cp.geo_mean(x[:, :1], [0, 2, 0])",
]
GEOMETRIC = [
    "x + x[0] / x + 2",
    "cp.sum(x, axis=0)",
    "cp.prod(x, axis=1)",
    "cp.cumprod(x, axis=1)",
    "POSITIVE.T @ x @ x[0]",
    "cp.trace(x[:, :3] @ x[:, 1:])",
    "cp.maximum(x**2.5, 0.5) + cp.max(x)",
    "cp.minimum(x, 0.5)",
    "cp.geo_mean(x[0], [1, 2, 3, 2])",
    "cp.pnorm(x, 3) + cp.norm1(x) + cp.norm_inf(x)",
    "cp.quad_over_lin(x, x[0, 0]) + cp.quad_form(x[:, 0], np.abs(DEFINITE))",
    "cp.exp(x) + cp.xexp(x)",
    "cp.one_minus_pos(x / 9)",
    "cp.gmatmul(REAL.T, x)",
    "cp.pf_eigenvalue(x[:, :3])",
    "cp.eye_minus_inv(x[:, :3] / 9)",
]
CONSTRAINTS = [
    "x <= REAL[:, :3] - 1",
    "x[0] + 1j * x[1] == COMPLEX[0, :3]",
    "cp.NonNeg(x - 1)",
    "cp.Zero(x[0] - 1)",
    "x >> DEFINITE.real",
    "x + x.T + 1j * (x - x.T) >> DEFINITE",
    "cp.SOC(x[0] - 1, x[1:] + 1)",
    "cp.SOC(x[:, 0] - 1, x[:, 1:] + 1, axis=1)",
    "cp.ExpCone(x[0], x[1] + 1, x[2] - 1)",
    "cp.PowCone3D(x[0], x[1], x[2] + 3, np.array([0.2, 0.5, 0.7]))",
    "cp.PowConeND(x[:2], x[2] + 3, np.array([[0.2, 0.5, 0.7], [0.8, 0.5, 0.3]]))",
]


def built(text, x):
    return eval(text, globals() | {"x": x, "cp": cp, "sparse": sparse})


class Entry(NamedTuple):
    """A function, a point inside its domain, and the attributes of its variable."""

    text: str
    value: np.ndarray
    attributes: dict
    geometric: bool = False

    def __str__(self):
        return f"{self.text} {'/'.join(self.attributes)}"


ENTRIES = [
    *(Entry(text, REAL, {}) for text in ON_REAL),
    *(
        Entry(t, COMPLEX, {"complex": True})
        for t in [*ON_COMPLEX, "cp.quad_form(x[:, 0], DEFINITE)"]
    ),
    *(Entry(text, POSITIVE, {"nonneg": True}) for text in ON_POSITIVE),
    *(
        Entry(text, DEFINITE.real, {"symmetric": True})
        for text in [*MATRIX_FUNCTIONS, "cp.tr_inv(x)"]
    ),
    *(Entry(text, DEFINITE, {"hermitian": True}) for text in MATRIX_FUNCTIONS),
    *(Entry(text, POSITIVE, {"pos": True}, geometric=True) for text in GEOMETRIC),
]

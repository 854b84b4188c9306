"""Numbers of 400 bits, and a way to the core that tries no evidence but what it is given."""

import pkgutil

import mpmath
import numpy as np

from baselines.problems.base import flatten
from certify._families import any_family_of as family_of
from certify._proofs.evidence import proven
from certify.bounds.evidence import Evidence

mp = mpmath.mp.clone()
mp.prec = 400
exact, log = np.frompyfunc(lambda v: mp.mpf(float(v)), 1, 1), np.frompyfunc(mp.log, 1, 1)
EPS = np.finfo(float).eps


def proof_of(problem):
    return pkgutil.resolve_name(family_of(problem).proof)


def evidence_on(problem, x, dual=None, **reading):
    family = family_of(problem)
    candidate = family.read(problem, x, reading)
    evidence = Evidence.of_candidate(family.core, flatten(problem), candidate)
    if dual is not None:
        evidence.offer_dual(family.read_dual(problem, dual))
    return evidence


def judged(problem, x, dual, rigorous=False, rtol=1e-6, atol=0, **reading):
    """The certificate that rests on this answer and this dual alone."""
    family, evidence = family_of(problem), evidence_on(problem, x, dual, **reading)
    if rigorous:
        evidence = proven(evidence, proof_of(problem), rtol)
    return family.certificate(problem, family, evidence, rtol, atol)


def shown_feasible(problem, x, rtol, rigorous, **reading):
    """By the core alone, or by the proof alone."""
    if not rigorous:
        return bool(evidence_on(problem, x, **reading).shown_feasible(rtol).all())
    candidate = family_of(problem).read(problem, x, reading)
    return proof_of(problem).feasible(flatten(problem), candidate, rtol)


def assert_outward(bound, truth, side, least, most):
    """`bound` lies above `truth` (for `side` 1) or below (-1), by a share within these two."""
    beyond, size = side * (exact(bound) - truth), np.abs(truth)
    assert np.all(beyond >= least * size), f"{bound} is too tight"
    assert np.all(beyond <= most * size + 1e-290), f"{bound} is too loose"

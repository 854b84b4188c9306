"""Re-derive a saved certificate's bracket. No solver runs, and none is imported."""

import pkgutil
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from baselines.problems.base import Array, Arrays, flatten
from baselines.problems.errors import InputError
from certify._families import any_family_of
from certify._files.certificates import Saved, read_certificate
from certify._files.reading import PathLike, explained
from certify._operations.arguments import stop_rules
from certify._results.certificate import Certificate
from certify._results.display import Result, Table, instance_name
from certify.bounds.evidence import Evidence
from certify.bounds.verdict import Verdict


@dataclass(frozen=True, repr=False)
class Verification(Result):
    """What the data in a saved certificate shows, and which of its statements do not follow.

    `verify` returns this. It is true if the file is accepted and every instance is optimal.

    Attributes:
        certificate: The `Certificate` that was derived afresh from the file's problem, points and
            dual, whatever verdict and bounds the file states.
        objections: One sentence for each stated verdict, value or bound that does not follow.
        rigorous: Whether the bounds were evaluated in ball arithmetic. That proves the bounds of
            `certificate`, and the file's own only where they are no tighter.
        remarks: One sentence for each stated bound that is tighter than the derived one by a
            rounding error. Such a bound is accepted, but has not been shown.

    Examples:
        A file that truly says "suboptimal" is accepted, but it is not `ok`.

        >>> import certify
        >>> problem = certify.ParallelChannels([1, 0.25], power=5)
        >>> certify.check(problem, [2.5, 2.5]).save("equal.json")
        >>> result = certify.verify("equal.json")
        >>> result.accepted, result.ok, result.objections
        (True, False, ())
    """

    certificate: Certificate
    objections: tuple[str, ...]
    rigorous: bool
    remarks: tuple[str, ...] = ()

    @property
    def accepted(self) -> bool:
        """Whether all that the file states follows from its data, even if that is "suboptimal"."""
        return not self.objections

    @property
    def ok(self) -> bool:
        """Whether the file is accepted and every instance is optimal."""
        return self.accepted and self.certificate.ok

    def __bool__(self) -> bool:
        return self.ok

    def _table(self) -> Table:
        rows = [
            ("claims", "accepted" if self.accepted else "REJECTED"),
            (
                "arithmetic",
                "balls: the bracket below is proven" if self.rigorous else "floating point",
            ),
        ]
        title = f"Verification of {self.certificate.problem!r}"
        return Table(
            title, rows + Certificate._rows(self.certificate), notes=self.objections + self.remarks
        )

    def _fields(self) -> dict[str, Any]:
        own = {
            "accepted": self.accepted,
            "objections": list(self.objections),
            "remarks": list(self.remarks),
            "rigorous": self.rigorous,
        }
        return self.certificate._fields() | own | {"ok": self.ok}

    def _records(self) -> list[dict[str, Any]]:
        return [record | {"accepted": self.accepted} for record in self.certificate._records()]


def verify(path: PathLike, *, rigorous: bool = False) -> Verification:
    """Check a saved certificate by deriving its bounds and its verdict again. No solver runs.

    Args:
        path: A file from `Certificate.save`.
        rigorous: Whether to prove the bounds and the answer's feasibility in ball arithmetic, so
            that rounding cannot make them false. This needs the `proof` extra.

    Returns:
        A `Verification`, with the new certificate and any objections to what the file states.

    Examples:
        >>> import certify
        >>> solution = certify.solve(certify.ParallelChannels([1, 0.25], power=5))
        >>> solution.certificate.save("certificate.json")
        >>> certify.verify("certificate.json").ok
        True
    """
    saved = read_certificate(path)
    problem, family = saved.problem, any_family_of(saved.problem)
    with explained(path):
        rules = stop_rules(saved.rtol, saved.atol)
        evidence = Evidence.of_candidate(
            family.core, flatten(problem), family.restored(problem, saved.point)
        )
        if saved.best:
            evidence.offer_point(_point(saved, saved.best))
        evidence.offer_dual(family.read_dual(problem, saved.dual))
        audit = family.audited(evidence.problem, evidence)
    # Where a file says that there is no answer, the dual alone has to show it.
    evidence.offered = np.ravel(saved.claims["verdict"]) != Verdict.UNATTAINABLE
    if rigorous:
        evidence = _proven(evidence, family.proof, rules.rtol)
    if audit.objection:  # then neither end is known to be for the problem that the file states
        unknown = np.full(len(evidence.upper), np.inf)
        evidence = replace(evidence, lower=-unknown, upper=unknown)
    certificate = family.certificate(problem, family, evidence, rules.rtol, rules.atol)
    objections, remarks = _compare_claims(saved, certificate)
    objections = tuple(filter(None, (audit.objection, *objections)))
    return Verification(
        certificate, objections, rigorous, tuple(filter(None, (audit.remark, *remarks)))
    )


def _point(saved: Saved, answer: dict[str, Any]) -> Arrays:
    family, flat = any_family_of(saved.problem), flatten(saved.problem)
    return family.judged(flat, family.restored(saved.problem, answer)).point


def _proven(evidence: Evidence, proof: str, rtol: float) -> Evidence:
    try:
        from certify._proofs.evidence import proven
    except ModuleNotFoundError as error:
        if error.name != "flint":
            raise
        raise InputError(
            "A rigorous proof needs python-flint: install the 'proof' extra."
        ) from None
    return proven(evidence, pkgutil.resolve_name(proof), rtol)


def _compare_claims(saved: Saved, derived: Certificate) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The objections to what the file states, and the remarks on it.

    A claim may be weaker than what is derived, and a bound of null claims nothing. Machines round
    differently, so a figure may differ from its derivation in the eleventh digit. No rounding
    excuses a bound that passes the other end of the bracket, since that shows it to be false.
    """
    claims = {name: np.ravel(claim) for name, claim in saved.claims.items()}
    verdict, value, lower, upper = derived._verdict, derived._value, derived._lower, derived._upper

    def differs(name: str, figure: Array) -> Array:
        return ~np.isclose(claims[name], figure, rtol=1e-10, atol=0, equal_nan=True)

    def sentence(name: str, instances: Array, rest: str, figure: Array) -> list[str]:
        first, shape = int(instances.argmax()), saved.problem.batch_shape
        where = f" for instance {instance_name(first, shape)}" if shape else ""
        words = f"The file claims {name} {claims[name][first]}{where}, {rest} {figure[first]}."
        return [words] if instances.any() else []

    promoted = (claims["verdict"] != verdict) & (claims["verdict"] != Verdict.INCONCLUSIVE)
    misvalued = differs("value", np.where(np.isfinite(value), value, np.nan))
    objections = sentence("verdict", promoted, "but its data gives", verdict)
    objections += sentence("value", misvalued, "but its data gives", value)
    remarks: list[str] = []
    for name, own, other, inward in (("lower", lower, upper, 1), ("upper", upper, lower, -1)):
        tighter = inward * claims[name] > inward * own
        wrong = tighter & (differs(name, own) | (inward * claims[name] > inward * other))
        objections += sentence(name, wrong, "but its data gives", own)
        remarks += sentence(name, tighter & ~wrong, "which is within rounding. Shown is only", own)
    crossed = claims["lower"] > claims["upper"]
    objections += sentence("lower", crossed, "which is above its own upper", claims["upper"])
    return tuple(objections), tuple(remarks)

"""Known cases, and plain reference formulas that share nothing with the package."""

import json
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from hypothesis import strategies as st

import certify

ROOT = Path(__file__).parents[1]
DATA = Path(__file__).parent / "data"
SHARED = ROOT.parent / "shared" / "data"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the shared channel files are absent")
seeds = st.integers(0, 2**32 - 1)

MIMO = ("SingleUser", "Broadcast", "MultipleAccess")
WATER = (
    "ParallelChannels",
    "SumMse",
    "MinPower",
    "MaxMse",
    "HarmonicSinr",
    "ChernoffBer",
    "AverageBer",
)


@dataclass
class Known:
    name: str
    problem: certify.Problem
    low: float
    high: float

    def __post_init__(self):
        self.__name__ = f"{type(self.problem).__name__} {self.name}"

    def assert_inside(self, certificate):
        assert certificate.lower <= self.high
        assert certificate.upper >= self.low


def _decode(value):
    if isinstance(value, dict):
        return np.array(value["re"]) + 1j * np.array(value["im"])
    return (
        [_decode(v) for v in value]
        if isinstance(value, list) and isinstance(value[0], dict)
        else value
    )


def known(*classes, file="cases.json"):
    """The cases with a known optimum, of these classes or of all. Infinite means unattainable."""
    return [
        Known(
            c["name"],
            getattr(certify, c["problem"])(**{k: _decode(v) for k, v in c["args"].items()}),
            *(c["optimum"] or [np.inf] * 2),
        )
        for c in json.loads((DATA / file).read_text())
        if c["problem"] in classes or not classes
    ]


def quietly(*arguments, **options):
    """`solve`, where falling short is expected."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", certify.NotCertifiedWarning)
        return certify.solve(*arguments, **options)


def proven(certificate, tmp_path):
    """The certificate as ball arithmetic derives it, which must bear out every claim."""
    certificate.save(tmp_path / "c.json")
    result = certify.verify(tmp_path / "c.json", rigorous=True)
    assert result.objections == (), result.objections
    return result.certificate


def gaussian(seed, *shape):
    rng = np.random.default_rng(seed)
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def outer(factor):
    """`F F'`, exactly Hermitian however the processor rounds the product."""
    product = factor @ factor.conj().mT
    return (product + product.conj().mT) / 2


def log_det(matrix):
    return np.linalg.slogdet(matrix)[1]


def downlink_rates(channels, covariances, order, noise=None):
    rates = np.zeros(len(order))
    for position, k in enumerate(order):
        h = channels[k]
        heard = (np.eye(len(h)) if noise is None else noise[k]) + sum(
            h @ covariances[j] @ h.conj().T for j in order[position + 1 :]
        )
        rates[k] = log_det(heard + h @ covariances[k] @ h.conj().T) - log_det(heard)
    return rates


def uplink_rates(channels, covariances, order):
    rates, heard = np.zeros(len(order)), np.eye(len(channels[0]))
    for k in order[::-1]:
        total = heard + channels[k] @ covariances[k] @ channels[k].conj().T
        rates[k], heard = log_det(total) - log_det(heard), total
    return rates


def sum_rate(gains, noise, powers, weights=1):
    """Of interfering links, for powers of shape (..., links)."""
    own = np.diag(gains) * powers
    return (weights * np.log1p(own / (noise + powers @ (gains - np.diag(np.diag(gains))).T))).sum(
        axis=-1
    )


def random_gains(seed, *shape, coupling=0.2):
    return np.random.default_rng(seed).exponential(size=(*shape, shape[-1])) * np.where(
        np.eye(shape[-1]), 1, coupling
    )


def grid(size, steps):
    return np.stack(np.meshgrid(*[np.linspace(0, 1, steps)] * size), axis=-1).reshape(-1, size)

"""Arrays as people hold them: tensors, and real numbers that were computed as complex ones."""

import numpy as np
import pytest
from support import gaussian

import certify

H = gaussian(0, 2, 3)


class Tensor:
    """As PyTorch's, it refuses NumPy while it tracks gradients or has a pending conjugation."""

    def __init__(self, array, pending=("grad", "conj", "neg")):
        self.array, self.pending = np.asarray(array), set(pending)
        self.dtype, self.shape, self.ndim = self.array.dtype, self.array.shape, self.array.ndim

    def __array__(self, dtype=None, copy=None):
        if self.pending:
            raise RuntimeError(f"Can't call numpy() on a tensor with {self.pending}")
        return self.array

    def detach(self):
        return Tensor(self.array, self.pending - {"grad"})

    def resolve_conj(self):
        return Tensor(self.array, self.pending - {"conj"})

    def resolve_neg(self):
        return Tensor(self.array, self.pending - {"neg"})

    def cpu(self):
        return self

    to_dense = cpu


def test_tensors_as_arguments_and_answers():
    serving = ~np.eye(2, 3, dtype=bool)
    plain = certify.solve(certify.MaxMinBeams(H, power=2, noise=[1, 2], serving=serving))
    problem = certify.MaxMinBeams(
        Tensor(H), power=Tensor(2), noise=[Tensor(1), Tensor(2)], serving=Tensor(serving)
    )
    assert certify.check(problem, Tensor(plain.x)).ok
    assert certify.check(problem, [*map(Tensor, plain.x)]).ok
    assert np.array_equal(certify.arrange(Tensor(H.T), "tx,user", "max-min-beams"), H)


def test_a_tensor_from_a_users_function():
    def mine(problem):
        return Tensor(certify.solve(problem).x)

    rows = certify.compare(certify.SingleUser(H, power=1), "auto", functions=mine)
    assert [row.certificate.ok for row in rows] == [True, True]


def test_a_column_in_a_tensor_has_its_warning():
    with pytest.warns(UserWarning, match="is a column"):
        certify.ParallelChannels(Tensor([[1.0], [2.0]]), power=1)


@pytest.mark.parametrize(
    "gains",
    [
        np.array([[2 + 1e-16j, 1e-9 - 1e-17j], [0, 1]]),
        1e-12 * np.array([[2 + 1e-16j, 1e-9 - 1e-17j], [0, 1]]),
        np.array([[2 + 1e-7j, 0.5], [0, 1]], np.complex64),
    ],
)
def test_imaginary_parts_that_are_rounding(gains):
    assert np.array_equal(certify.MaxMinSinr(gains, noise=1, max_power=1).gains, gains.real)


@pytest.mark.parametrize("scale", [1, 1e-20])
@pytest.mark.parametrize("entry", [1 + 1e-9j, 1e-12j])
def test_imaginary_parts_that_are_more(scale, entry):
    with pytest.raises(certify.InputError, match=r"must be real; gains\[0, 1\] is .*j"):
        certify.MaxMinSinr(scale * np.array([[1, entry], [0, 1]]), noise=1, max_power=1)


@pytest.mark.parametrize(
    ("problem", "who"),
    [
        (certify.MaxMinBeams([[1, 1], [0, 0]], power=1), "user 1"),
        (certify.MaxMinBeams(H, power=1, serving=[[0, 0, 0], [1, 1, 1]]), "user 0"),
        (certify.MaxMinBeams([[1, 0], [0, 1]], antenna_power=[1, 0]), "user 1"),
        (certify.MaxMinSinr(np.diag([0, 1, 0]), noise=1, max_power=1, weights=[0, 1, 1]), "link 2"),
        (certify.MaxMinSinr(np.eye(3), noise=1, max_power=[0, 1, 0]), "links 0, 2"),
    ],
)
def test_a_value_of_zero_names_who_is_blocked(problem, who):
    solution = certify.solve(problem)
    assert solution.value == 0
    assert f"no signal can reach {who};" in solution.certificate.reason


def test_a_slight_overspend_comes_with_two_remedies_that_work():
    problem = certify.SumRateBeams(gaussian(1, 3, 2, 2), power=10)
    x = certify.solve(problem).x * np.sqrt(1 + np.array([0, 3e-6, 4e-5]))[:, None, None]
    with pytest.raises(AssertionError, match=r"give rtol=0.0001, or multiply x by 0.9999 "):
        certify.testing.assert_near_optimal(problem, x, share=0.8)
    certify.testing.assert_near_optimal(problem, x, share=0.8, rtol=1e-4)
    certify.testing.assert_near_optimal(problem, 0.9999 * x, share=0.8)
    with pytest.raises(AssertionError) as failure:
        certify.testing.assert_near_optimal(problem, 1.1 * x, share=0.8)
    assert "to pass" not in str(failure.value)

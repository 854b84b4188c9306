"""A column where a vector was meant."""

import numpy as np
import pytest

import certify

COLUMN, SQUARE = np.array([[1.0], [2.0]]), np.eye(2)


@pytest.mark.parametrize(
    ("cls", "channel", "arguments", "name"),
    [
        (certify.ParallelChannels, COLUMN, {"power": 5}, "gains"),
        (certify.ParallelChannels, COLUMN, {"power": 5, "noise": COLUMN}, "gains"),
        (certify.MinPower, COLUMN, {"total_mse": 0.5}, "gains"),
        (certify.ChernoffBer, [1, 2], {"power": 5, "min_snr": COLUMN}, "min_snr"),
        (certify.SingleUser, SQUARE, {"antenna_power": COLUMN}, "antenna_power"),
        (certify.Broadcast, [SQUARE] * 2, {"power": 1, "weights": COLUMN}, "weights"),
        (certify.MultipleAccess, [SQUARE] * 2, {"user_power": COLUMN}, "user_power"),
        (certify.Interference, SQUARE, {"noise": COLUMN, "max_power": COLUMN}, "noise"),
    ],
)
def test_it_stays_a_batch_with_a_warning(cls, channel, arguments, name):
    with pytest.warns(UserWarning, match=rf"pass {name}\.ravel\(\)") as caught:
        problem = cls(channel, **arguments)
    assert problem.batch_shape == (2,)
    assert [warning.filename for warning in caught] == [__file__]


def test_a_batch_that_is_plainly_meant_has_no_warning(recwarn):
    certify.SingleUser([SQUARE] * 2, antenna_power=COLUMN)
    certify.SingleUser(SQUARE, antenna_power=COLUMN, power=[1, 2])
    certify.SingleUser(np.eye(3), antenna_power=COLUMN)
    certify.SingleUser(SQUARE, antenna_power=COLUMN[:, None])
    certify.ParallelChannels(COLUMN, power=[1, 2])[:]
    certify.sweep("parallel-channels", COLUMN, {"power": [1]})
    assert not recwarn.list


@pytest.mark.parametrize(
    "channels", [SQUARE[:, None], list(SQUARE[:, None]), SQUARE[None, :, None]]
)
@pytest.mark.parametrize(
    ("cls", "name"),
    [
        (certify.MaxMinBeams, "power"),
        (certify.SumRateBeams, "power"),
        (certify.TargetBeams, "targets"),
    ],
)
def test_users_with_an_axis_for_their_antenna_stay_a_batch_with_a_warning(cls, name, channels):
    with pytest.warns(
        UserWarning, match=r"2 users of one problem, pass .*\[\.\.\., 0, :\]"
    ) as caught:
        assert cls(channels, **{name: 1}).batch_shape[-1] == 2
    assert [warning.filename for warning in caught] == [__file__]
    cls(channels, **{name: 1}, noise=np.ones((2, 1)))  # the way to mean a batch

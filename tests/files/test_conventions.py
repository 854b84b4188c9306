"""Arrays as papers, MATLAB and Sionna lay them out."""

import json

import numpy as np
import pytest
import scipy.io
from samples import cell
from support import gaussian

import certify

H, BEAMS = gaussian(0, 3, 4), "--problem max-min-beams --power 10"
PROBLEM = certify.MaxMinBeams(H, power=10)


@pytest.fixture
def value(cli):
    def run(command):
        code, out, _ = cli(f"{command} --json")
        assert code == 0
        return pytest.approx(np.ravel(json.loads(out)["value"])[0], rel=1e-5)

    return run


def test_channels_as_columns_for_a_hermitian_product(cli, value):
    best = certify.solve(PROBLEM)
    scipy.io.savemat("paper.mat", {"Hc": H.conj().T, "W": best.x})
    command = f"check paper.mat:Hc {BEAMS} --candidate paper.mat:W"
    assert "--axes tx,user --conjugate" in cli(command)[2]
    assert "conjugate it (--conjugate)" in cli(f"{command} --axes tx,user")[1]
    assert value(f"{command} --axes tx,user --conjugate") == best.value


@pytest.mark.parametrize("tx", [3, 4])
def test_a_cell_holds_one_beam_for_each_user(value, tx):
    best = certify.solve(PROBLEM.replace(channels=H[:, :tx]))
    scipy.io.savemat("c.mat", {"h": cell(*H[:, :tx]), "w": cell(*best.x.T[..., None])})
    assert value(f"check c.mat:h {BEAMS} --candidate c.mat:w") == best.value


def test_arguments_in_matlabs_order(cli, value):
    serving, rows = ~np.eye(3, 4, dtype=bool), gaussian(1, 2, 4, 1)
    limits = rows @ rows.conj().mT
    scipy.io.savemat("m.mat", {"H": H, "D": serving.T, "Q": np.moveaxis(limits, 0, -1)})
    for given, option, axes, arguments in (
        ("--serving m.mat:D", "--serving-axes", "tx,user", {"serving": serving}),
        (
            "--limit-matrix m.mat:Q --limit-bounds 1,2",
            "--limit-axes",
            "tx,tx,limit",
            {"limits": (limits, [1, 2])},
        ),
    ):
        assert f"{option} names the axes" in cli(f"solve m.mat:H {BEAMS} {given}")[2]
        assert f"{option} goes with" in cli(f"solve m.mat:H {BEAMS} {option} {axes}")[2]
        expected = certify.solve(PROBLEM.replace(**arguments)).value
        assert value(f"solve m.mat:H {BEAMS} {given} {option} {axes}") == expected


def test_real_and_imaginary_parts_in_two_variables(tmp_path):
    np.savez(path := tmp_path / "h.npz", H_imag=H.imag, H_real=H.real, row=H.real[0], H=H)
    with pytest.raises(certify.InputError, match=r"FILE:complex\(H_real,H_imag\)"):
        certify.read_array(path)
    assert np.array_equal(certify.read_array(path, "complex(H_real, H_imag)"), H)
    for var in ("complex(H_real,row)", "complex(H,H_imag)"):
        with pytest.raises(certify.InputError, match="two real arrays of one shape"):
            certify.read_array(path, var)


@pytest.mark.parametrize("batch", [(), (1,)])
def test_several_stations_as_one_transmitter(cli, batch):
    saved = H.reshape(*batch, 3, 1, 2, 2, 1, 1)
    assert np.array_equal(certify.arrange(saved, "sionna-joint", "max-min-beams").squeeze(), H)
    np.save("s.npy", saved)
    assert "--axes sionna-joint" in cli(f"solve s.npy {BEAMS} --axes sionna")[1]


def test_a_station_axis_may_stand_after_its_antennas():
    saved = H.reshape(3, 2, 2).mT
    assert np.array_equal(certify.arrange(saved, "user,tx,station", "max-min-beams"), H)


def test_the_command_line_remarks_on_lone_users(cli):
    np.save("h.npy", H[:, None])
    assert "--axes user,rx,tx makes them the users" in cli(f"solve h.npy {BEAMS}")[1]
    assert "3 users, 4 tx" in cli(f"solve h.npy {BEAMS} --axes user,rx,tx")[1]

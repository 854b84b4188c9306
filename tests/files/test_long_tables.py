"""Tables with one row for each entry, and headers that name the axes."""

import itertools
import json
from pathlib import Path

import numpy as np
import pytest

from certify import InputError, MaxMinBeams, solve

H = np.array([[1, 2j, 3], [4, 5, 0.5]])
PLACES = list(itertools.product(range(2), range(3)))


def table(header, row, places=PLACES):
    lines = (row.format(n=n + 1, u=u, a=a, h=H[u, a]) for n, (u, a) in enumerate(places))
    return "\n".join([header, *lines])


@pytest.mark.parametrize(
    ("header", "row", "var"),
    [
        ("user,antenna,h", "{u},{a},{h}", None),
        (",user,antenna,h", "{n},{u},{a},{h}", None),
        ("index,user,antenna,h", "{n},{u},{a},{h}", None),
        ("user,antenna,0", "{u},{a},{h}", None),
        ("h;user;antenna", "{h};{u};{a}", None),
        ('"","Var1","Var2","value"', '"{n}",{u},{a},{h}', None),
        ('"user" "antenna" "h"', '"{n}" {u} {a} {h}', None),
        ("rx,tx,gain,remark", "ue{u},tx{a},{h},fine", None),
        ("user,antenna,h_re,h_im", "{u},{a},{h.real},{h.imag}", "complex"),
        ("RxAnt,tx_antenna,h", "{u},{a},{h}", None),
        ('"","Var1","Var2","Freq"', '"{n}","u{u}","a{a}",{h}', None),
        ("user,antenna,noise,h", "{u},{a},1,{h}", "h"),
    ],
)
@pytest.mark.parametrize("order", [range(6), [4, 0, 5, 2, 1, 3]])
def test_rows_in_any_order_fill_the_array(read, header, row, var, order):
    with pytest.warns(UserWarning, match=r"long table with the axes \(\w+ 2 from .*, \w+ 3 from"):
        assert read(table(header, row, [PLACES[k] for k in order]), var) == H.tolist()


def test_keys_sort_as_numbers(read):
    assert read("rx,tx,gain\n1,tx10,3\n1,tx9,2\n-1,tx9,0.5\n-1,tx10,1") == [[0.5, 1], [2, 3]]


def test_names_keep_their_order_and_share_it(read):
    text = "rx,tx,gain\nnear,far,0.1\nnear,near,1\nfar,far,2\nfar,near,0.2"
    with pytest.warns(UserWarning, match="tx 2 from 'near' to 'far'"):
        assert read(text) == [[1, 0.1], [0.2, 2]]


@pytest.mark.parametrize("header", ["Var1,Var2,Var3", "k,n,h"])
def test_columns_that_are_not_named_as_keys_stay_data(read, header):
    with pytest.warns(UserWarning, match="may be keys of a long table"):
        assert np.shape(read(table(header, "{u},{a},{h}"))) == (6, 3)


def test_one_column_in_decibels_among_others(read):
    text = "rx,tx,distance,loss_dB\n1,1,5,10\n1,2,7,20"
    assert read(text, "distance") == [[5, 7]]
    np.testing.assert_allclose(read(text, "losses"), [[0.1, 0.01]])


def test_a_series_of_columns_is_the_last_axis(read):
    assert read("user,rx,tx1,tx2\n1,1,1,2\n1,2,3,4") == [[[1, 2], [3, 4]]]


def test_losses_in_a_long_table(read):
    text = "rx,tx,loss_dB\n1,1,10\n1,2,20"
    with pytest.raises(InputError, match="FILE:losses"):
        read(text)
    np.testing.assert_allclose(read(text, "losses"), [[0.1, 0.01]])
    assert read(text, "[:,2]") == [10, 20]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table("user,antenna,h", "{u},{a},{h}", PLACES[1:]), "lacks some entries"),
        (table("user,antenna,h", "{u},{a},{h}", [PLACES[1], *PLACES[1:]]), "an entry twice"),
        ("user,antenna,h\n0,0,1\n,1,2\n1,0,3\n,1,4", "key user is blank"),
        (table("user,antenna,h,noise", "{u},{a},{h},1"), "choices: h, noise"),
    ],
)
def test_what_is_no_array_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_the_keys_name_the_axes_on_the_command_line(cli):
    Path("h.csv").write_text(table("antenna,user,h", "{a},{u},{h}"))
    code, out, _ = cli("solve h.csv --problem max-min-beams --power 1")
    assert code == 0
    assert "MaxMinBeams(2 users, 3 tx" in out


@pytest.mark.parametrize(
    ("text", "problem", "advice"),
    [
        ("user1,user2\n1,2\n3,4\n5,7", "max-min-beams --power 1", "tx,user"),
        ("antenna,a,b\n1,1,2\n2,3,4", "max-min-beams --power 1", "tx,user"),
        (
            "from,a,b\ntx1,1,0.1\ntx2,0.2,1",
            "max-min-sinr --max-power 1 --noise 1",
            "transmitter,receiver",
        ),
        ("rx1,rx2\n1,2\n3,4", "single-user --power 1", "tx,rx"),
        ("ant1,ant2\n1,2\n3,4", "single-user --power 1", None),
        ("user,ant1,ant2\n1,1,2\n2,3,4", "max-min-beams --power 1", None),
    ],
)
def test_a_header_that_contradicts_the_documented_order(cli, text, problem, advice):
    Path("h.csv").write_text(text)
    out = cli(f"solve h.csv --problem {problem}")[1]
    assert f"--axes {advice} follows" in out if advice else "--axes" not in out
    if advice:
        code, out, _ = cli(f"solve h.csv --problem {problem} --axes {advice}")
        assert code == 0
        assert "follows" not in out


def test_keys_that_leave_an_axis_open_are_not_guessed(cli):
    Path("h.csv").write_text(table("user,antenna,freq,h", "{u},{a},5,{h}"))
    assert "--axes user,?,subcarrier" in cli("solve h.csv --problem broadcast --power 1")[2]
    assert "(2 users, 3 tx" in cli("solve h.csv --problem max-min-beams --power 1")[1]


def test_the_keys_of_an_argument_name_its_axes_too(cli):
    Path("h.csv").write_text("1,0.5\n0.2,1")
    Path("s.csv").write_text("antenna,user,on\n0,0,1\n0,1,1\n1,0,0\n1,1,1")
    problem = MaxMinBeams([[1, 0.5], [0.2, 1]], power=10, serving=[[1, 0], [1, 1]])
    out = cli("solve h.csv --problem max-min-beams --power 10 --serving s.csv --json")[1]
    assert json.loads(out)["value"] == pytest.approx(solve(problem).value)

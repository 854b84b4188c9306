"""CSV and plain text: read right, or refused with the cause."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from samples import H
from support import gaussian, seeds

from certify import InputError, read_array
from certify._files.reading import read_variable

TEXTS = {
    "matlab": "1+2i,-0.5,0+3e-07i\n2.25,1000-1i,0\n",
    "numpy": " (1.0e+00+2.0e+00j)  (-0.5+0j)  (0+3e-07j)\n (2.25+0j) (1e3+-1j) (0+0j)\n",
    "display": "   1 + 2i   -0.5   0 + 3e-7i\n\n   2.25   1000 - 1i   0\n",
    "decimal commas": "1+2i;-0,5;3E-07i\r\n2,25;1000-1i;0\r\n;;\r\n",
    "tabs": "1+2J\t\u22120,5\t3e-7j\n2,25\t1000-1j\t0",
    "title and header": "Channel, run 3\n\ntx 1,tx 2,tx 3\n1+2j, -0.5, 3e-7j\n2.25, 1000-1j, 0,\n",
    "pandas": ",0,1,2\n0,(1+2j),(-0.5+0j),3e-07j\n1,(2.25+0j),(1000-1j),0j\n",
    "labels": 'name,a,b,c\nrx1,"1+2i",-0.5,3e-7i\nrx2,2.25,1000-1i,0\n',
    "comments": "sep=;\n# made by hand\n1+2i;-0.5;3e-7i\n% more\n2.25;1000-1i;0\n",
}
M = [[1, 0.5], [0.2, 2]]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("text", TEXTS.values(), ids=TEXTS)
def test_text_as_people_save_it(tmp_path, text, encoding):
    (tmp_path / "h.CSV").write_bytes(text.encode(encoding))
    assert np.array_equal(read_array(tmp_path / "h.CSV"), H)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1,2\n3,4\n", [[1, 2], [3, 4]]),
        ("0,05\n1,5\n", [[0.05], [1.5]]),
        ("1,5 2,5\n", [[1.5, 2.5]]),
        ("1 -2i\n", [[1, -2j]]),
    ],
)
def test_commas_and_spaces(tmp_path, text, expected):
    (tmp_path / "h.txt").write_text(text)
    assert read_array(tmp_path / "h.txt").tolist() == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2\n3\n4,5\n", "line 2 has 1 entries"),
        ("1,x\n3,4\n", "line 1 has 'x'"),
        ("x,2\n3,4\n", "line 1 has 'x'"),
        ("a,b\n,2\n3,4\n", "line 2 has ''"),
        ("#DIV/0!,2\n3,4\n", "line 1 has '#DIV/0!'"),
        ("n/a\n3\n", "line 1 has 'n/a'"),
        ("1,,2\n3,4,5\n", "line 1 has ''"),
        ('"1,234",2\n', "thousands"),
        ("1.234,5;2\n", "thousands"),
        ("0,1\n0.5,0.25\n", "header or data"),
        ("\n\n", "no numbers"),
    ],
)
def test_damaged_or_ambiguous_text_is_never_guessed_at(tmp_path, text, message):
    (tmp_path / "h.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_array(tmp_path / "h.csv")


def test_one_line_with_commas_and_semicolons_is_decimal_only_in_a_csv(tmp_path):
    for name in ("row.csv", "row.txt"):
        (tmp_path / name).write_text("1,2;3,4\n")
    assert read_array(tmp_path / "row.csv").tolist() == [[1.2, 3.4]]
    with pytest.raises(InputError, match="MATLAB matrix"):
        read_array(tmp_path / "row.txt")


@pytest.mark.parametrize(
    ("text", "value"),
    {
        "(0,1)": 1j, "( 1.5, -2e0 )": 1.5 - 2j, "j": 1j, "-j": -1j, "i": 1j, "1+j2": 1 + 2j,
        "1 - j0.5": 1 - 0.5j, "j0.5": 0.5j, "j*2": 2j, "0.5im": 0.5j, "1.0 + 2.0im": 1 + 2j,
        "1+2*I": 1 + 2j, "1/2": 0.5, "-1//4": -0.25, "1.5D-3": 1.5e-3, "1.0f-3": 1e-3,
        "(0.5+0j)": 0.5,
    }.items(),
)  # fmt: skip
@pytest.mark.parametrize("delimiter", [" ", ",", ";", "\t"])
def test_numbers_as_people_write_them(read, text, value, delimiter):
    assert read(f"{text}{delimiter}1.0\n{text}{delimiter}{text}") == [[value, 1], [value, value]]


@pytest.mark.parametrize(
    "word", ["sqrt(2)", "~2", "<0.1", "-pi", "exp(j)", "√2", "1/2j", "1/0", "-", "TRUE", "NA", "$1"]
)
def test_what_stands_for_a_value_is_never_a_label(read, word):
    for text in (f"{word}\n1", f"{word},{word}\n1,2", f"{word} 1\n{word} 2", f"A,{word}\nB,2"):
        with pytest.raises(InputError, match=r"line 1 has .* where a number should be"):
            read(text)


MARGINS = {
    "write.table": '"V1" "V2"\n"1" 1 0.5\n"2" 0.2 2',
    "write.table without quotes": "V1 V2\n1 1 0.5\n2 0.2 2",
    "write.table without a header": '"1" 1 0.5\n"2" 0.2 2',
    "write.table with spaces": '"tx a" "tx b"\n"rx a" 1 0.5\n"rx b" 0.2 2',
    "write.csv": '"","V1","V2"\n"1",1,0.5\n"2",0.2,2',
    "write.csv2": '"";"V1";"V2"\n"1";1;0,5\n"2";0,2;2',
    "R's print": "     [,1] [,2]\n[1,]  1.0  0.5\n[2,]  0.2  2.0",
    "pandas' print": "     0    1\n0  1.0  0.5\n1  0.2  2.0",
    "pandas' print of some rows": "     a    b\n3  1.0  0.5\n7  0.2  2.0",
    "pandas' named index": "rx,0,1\n0,1.0,0.5\n1,0.2,2.0",
    "pandas twice": ",Unnamed: 0,a,b\n0,0,1,0.5\n1,1,0.2,2",
    "pandas' two levels": ",,a,b\n0,0,1,0.5\n0,1,0.2,2",
    "savetxt": "# index a b\n0 1 0.5\n1 0.2 2",
    "Julia": "2\u00d72 Matrix{Float64}:\n 1.0  0.5\n 0.2  2.0",
    "MATLAB": "H =\n\n    1.0000    0.5000\n    0.2000    2.0000",
    "Markdown": "| a | b |\n|---|---|\n| 1 | 0.5 |\n| 0.2 | 2 |",
    "numbered header": "Tx,1,2\nRx1,1,0.5\nRx2,0.2,2",
    "numbered margins": ",1,2\n1,1,0.5\n2,0.2,2",
    "frequencies": "Frequency (GHz),a,b\n2.4,1,0.5\n2.5,0.2,2",
    "totals": ",a,b,Total\nA,1,0.5,1.5\nB,0.2,2,2.2\nTotal,1.2,2.5,3.7",
    "units": "a,b\n-,W\n1,0.5\n0.2,2",
    "fenced": "```csv\n1,0.5\n0.2,2\n```",
    "pandas with spaces": "rx 0 1\n0 1.0 0.5\n1 0.2 2.0",
    "a title as wide as the header": "My,own,title\n,a,b\n0,1,0.5\n1,0.2,2",
    "settings in dB": "# SNR = 10 dB, snr_db=10\n1 0.5\n0.2 2",
}


@pytest.mark.parametrize("text", MARGINS.values(), ids=MARGINS)
def test_margins_are_passed_over_and_reported(tmp_path, text):
    (tmp_path / "h.txt").write_text(text, encoding="utf-8")
    variable = read_variable(tmp_path / "h.txt")
    assert variable.data.tolist() == M
    assert variable.remarks[0].startswith("passed over")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Gain\n0,5\n1,25", [[0.5], [1.25]]),
        ('"x"\n0,5\n2\n1,5', [[0.5], [2], [1.5]]),
        ("H\n1,2\n3,4", [[1, 2], [3, 4]]),
        ("My measured data\n0,1\n1,0", [[0, 1], [1, 0]]),
        ("SNR (dB): 10\n1,2\n3,4", [[1, 2], [3, 4]]),
        ("Channel matrix\n1 2 3\n2 5 6", [[1, 2, 3], [2, 5, 6]]),
        ("gain,noise\n1,2\n2,5\n3,1", [[1, 2], [2, 5], [3, 1]]),
        ("tx1,tx2\n1,2\n2,5\n3,1", [[1, 2], [2, 5], [3, 1]]),
        ("a,b,c,d,e,f,g,h,i,j\n" + "3," * 10, [[3] * 10]),
        ("My data\n3 0.5 0.25\n7 0.5 0.75", [[3, 0.5, 0.25], [7, 0.5, 0.75]]),
        ("0,1.5,0.25", [[0, 1.5, 0.25]]),
        ("0,0.1234567890123456,0.5", [[0, 0.1234567890123456, 0.5]]),
        ("0,1\n2,3", [[0, 1], [2, 3]]),
        ("0,10\n1,5", [[0, 10], [1, 5]]),
        ("rx1,j,j\nrx2,1,-1", [[1j, 1j], [1, -1]]),
        ("1.  +2.j 0.25+0.j", [[1 + 2j, 0.25]]),
    ],
)
def test_the_header_settles_it_but_takes_no_data(read, text, expected):
    assert read(text) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,(0.5)\n1,2", "ambiguous"),
        ("(1,5);2,5\n1;2", "complex pair or a spreadsheet's negative"),
        ("0,5\n0,25\n0,1", "decimal comma or two numbers"),
        ("a,b\n0,5,1,25", "mark decimals or separate"),
        ("tx1,tx2,tx3\n1.5,2", "names 3 columns"),
        ("a b\n1 1 0.5\n2 0.2 2", "row names or data"),
        (",,Title\n1,2,3", "without a name"),
        ("k,gain\n1,0.5\n2,0.2", "index or data"),
        ("a,b,Total\n1,2,9", "total or data"),
        ("A,1,2\nB,3,4\nTotaal,4,6", "total or data"),
        ("subcarrier,gain\n1,\n2,", "names 2 columns"),
        ("0,5\n1,25", "decimal comma or two numbers"),
        ("0,5\n1,25\n2,0", "decimal comma or two numbers"),
        ("1,257302\n2,130405", "decimal comma or two numbers"),
        ("0,0.5\n1,0.5\n2,0.5\n3,0.5\n4,0.5", "index or data"),
        ("tx1,tx2\n1,x\n2,y", "line 2 has 'x'"),
        ("gain,noise\n1,n/a\n2,n/a", "line 2 has 'n/a'"),
        ("# in dB, not linear\n1 2", "numbers in dB"),
        ("magnitude,phase\n1,2", "phase or data"),
        ("H = 1 2\n3 4", "line 1 has 'H'"),
        ("j,x\n3,4", "line 1 has 'x'"),
        ("rx1,1\nrx2,2,3", "line 2 has 2 entries"),
        ("K =\n   1.0e+03 *\n 1 2", "scaled or in pieces"),
        ("Columns 1 through 2\n1 2\nColumn 3\n3", "scaled or in pieces"),
    ],
)
def test_two_readings_are_both_named(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "var", "expected"),
    [
        ("gain_dB\n10\n20", "powers", [[10], [100]]),
        ("# gain (dB)\n20\n40", "amplitudes", [[10], [100]]),
        ("user,power_dBm\n1,30\n2,40", "powers", [[1], [10]]),
        ("h1_re,h1_im,h2_re,h2_im\n1,2,3,4", "complex", [[1 + 2j, 3 + 4j]]),
        ("pathloss_dB\n10\n20", "losses", [[0.1], [0.01]]),
        ("gain_dB,other_dB\n10,20", "losses", [[0.1, 0.01]]),
        ("user,power,unit\n1,30,dBm\n2,40,dBm", "powers", [[1], [10]]),
        ("# Gains at 3.5 GHz, dB\n10, 20", "powers", [[10, 100]]),
        ("I,Q\n1,2", "complex", [[1 + 2j]]),
    ],
)
def test_a_reading_is_chosen_by_the_name_that_the_refusal_gives(read, text, var, expected):
    with pytest.raises(InputError, match=f"FILE:{var} "):
        read(text)
    np.testing.assert_allclose(read(text, var), expected)


@pytest.mark.parametrize(
    ("text", "expected", "remark"),
    [
        ("1,2\n0.5,1", [[1, 2], [0.5, 1]], "may state a size"),
        ("0,1,0.5\n1,0,0.5\n1,1,0.2", [[0, 1, 0.5], [1, 0, 0.5], [1, 1, 0.2]], "a row, a column"),
        ("0\n1.0\n0.25", [[0], [1], [0.25]], "counts from 0"),
        ("0,1.0,0.5\n1,0.2,2.0", [[0, 1, 0.5], [1, 0.2, 2]], "counts from 0"),
        ("0,1.5,3.0", [[0, 1.5, 3]], "counts from 0"),
        ("# one\n1\n2\n# two\n3\n4", [[1], [2], [3], [4]], "FILE:blocks"),
        ("Measured channel, lab 3\n1,2,3,4", [[1, 2, 3, 4]], "Measured channel"),
        ("Measured channel, lab 3\n1 2 3 4", [[1, 2, 3, 4]], "Measured channel"),
        ("My gains\n1 0.5 3\n2 0.5 4", [[1, 0.5, 3], [2, 0.5, 4]], "counts from 1"),
        ("Channel gains\n1,2\n3,4", [[1, 2], [3, 4]], "for two numbers"),
        ("# linear gains (not dB)\n1,0.5\n0.2,2", M, "not dB"),
        ("# converted from dB\n1,0.5\n0.2,2", M, "from dB"),
        ("# SNR = 10 [dB], from channel.db; its range in dB is 10\n1,0.5\n0.2,2", M, "SNR"),
        ("# user channels\n1 0.5\n0.2 2", M, "user channels"),
        ("j1,j2\n1,2", [[1, 2]], "header 'j1,j2'"),
        ("gain\nca. 2\n3", [[3]], "'ca. 2'"),
        ("Gains\n4,1", [[4.1]], "decimal comma"),
        ("subcarrier,gain,remark\n1,2.35,checked\n2,0.81,", [[2.35], [0.81]], "'remark' as text"),
        ("a,site,b\n1,roof,0.5\n0.2,n/a,2", M, "'site' as text"),
        ("note,a,b\n75 K,1,0.5\n,0.2,2\nok,3,4", [*M, [3, 4]], "'note' as text"),
        ("1,0.5,near\n0.2,2,far", M, "column 3 as text"),
    ],
)
def test_the_likely_reading_comes_with_a_warning(read, text, expected, remark):
    with pytest.warns(UserWarning, match=remark):
        assert read(text) == expected


@pytest.mark.filterwarnings("error")
def test_plain_numbers_have_no_warning(read):
    assert read("1,0.5\n0.2,2") == M


def test_readings_that_are_there_on_request(read):
    assert read("# one\n1\n2\n# two\n3\n4", "blocks") == [[[1], [2]], [[3], [4]]]
    np.testing.assert_allclose(read("10 20", "losses"), [[0.1, 0.01]])
    with pytest.raises(InputError, match="no numeric variable 'blocks'"):
        read("1 2\n3 4", "blocks")


@pytest.mark.parametrize(
    ("level", "var", "other"), [(90, "powers", "losses"), (-90, "losses", "powers")]
)
def test_a_loss_that_becomes_a_gain_is_remarked_on(read, level, var, other):
    with pytest.warns(UserWarning, match=f"FILE:{other}"):
        assert read(f"path_loss_dB\n{level}", var) == [[pytest.approx(1e9)]]


@given(
    seeds, st.sampled_from([" ", ", ", ";", "\t"]), st.sampled_from(["", "Channel, lab 3 of 4\n"])
)
def test_a_rectangle_of_numbers_is_that_matrix(tmp_path_factory, seed, delimiter, title):
    rng, path = np.random.default_rng(seed), tmp_path_factory.mktemp("plain") / "h.txt"
    array = rng.choice([0, 1, 2, 3, 0.5], rng.integers(1, 5, 2))
    assume(array[0].tolist() != [*range(max(array.shape[1], 2))])  # pandas' header
    path.write_text(title + "\n".join(delimiter.join(f"{v:g}" for v in row) for row in array))
    assert np.array_equal(read_array(path), array)


def test_columns_in_different_units_are_not_converted(read):
    with pytest.raises(InputError, match="in dB"):
        read("gain_dB,noise\n10,2", "powers")


def test_a_part_counts_every_column_of_numbers(read):
    text = "subcarrier,gain,noise\n1,1.0,3\n2,0.25,4"
    assert read(text) == read(text, "[:,1:]") == [[1, 3], [0.25, 4]]
    assert read(text, "[:,1]") == [1, 0.25]
    assert read("gain_dB\n10", "[:]") == [[10]]
    with pytest.raises(InputError, match="mixes data with an index"):
        read(text, "[:1]")


@pytest.mark.parametrize(
    ("text", "remark"),
    [
        (" 1.00000000e+00\n 2.00000000e+00\n 3.00000000e+00\n", "save -ascii joins"),
        ("1\n2\n\n3\n", "before line 4"),
    ],
)
def test_rows_that_may_be_several_matrices_get_a_remark(tmp_path, text, remark):
    (tmp_path / "h.txt").write_text(text)
    variable = read_variable(tmp_path / "h.txt")
    assert variable.data.tolist() == [[1], [2], [3]]
    assert remark in variable.remarks[0]


def test_one_long_row(read):
    assert read(",".join(["0.5"] * 20_000)) == [[0.5] * 20_000]


def test_the_command_line_says_what_it_passed_over(cli):
    Path("g.csv").write_text("subcarrier,gain\n1,1.0\n2,0.25\n")
    Path("n.csv").write_text("noise\n1\n2\n")
    code, out, _ = cli("solve g.csv --problem parallel-channels --power 5 --noise n.csv")
    first, second, *_ = out.splitlines()
    assert code == 0
    assert first.startswith("Read g.csv as subchannel 2; ")
    assert "passed over the column 'subcarrier' as an index" in first
    assert second == "Read --noise from n.csv; passed over the header 'noise' (line 1)."


@given(seeds, st.sampled_from([" ", ",", ";", "\t"]), st.sampled_from(["", "a title"]))
def test_whatever_savetxt_writes(tmp_path_factory, seed, delimiter, header):
    rng, path = np.random.default_rng(seed), tmp_path_factory.mktemp("savetxt") / "h.txt.gz"
    array = gaussian(seed, *rng.integers(1, 6, 2))
    array = array if seed % 2 else array.real
    np.savetxt(path, array, delimiter=delimiter, header=header)
    assert np.array_equal(read_array(path), array)


@pytest.mark.parametrize("name", ["realization", "drop", "users"])
def test_a_column_that_may_number_the_rows_in_steps_is_not_taken_for_data(read, name):
    table = f"{name},tx1,tx2\n10,1.5,2\n20,3,4\n30,5,6"
    with pytest.raises(InputError, match="may be an index or data"):
        read(table)
    assert read(table, "[:,1:]") == [[1.5, 2], [3, 4], [5, 6]]
    assert read(table.replace("20,", "0.2,")) == [[10, 1.5, 2], [0.2, 3, 4], [30, 5, 6]]

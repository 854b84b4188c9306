"""Files that Octave wrote, by `make_octave_files.m` among the samples."""

import numpy as np
import pytest
from samples import SAMPLES

from certify import InputError, read_array

REAL = np.array([[1, 0.5, -3], [0.25, 2, 4]])
COMPLEX = REAL + 1j * REAL[:, ::-1]
VARIABLES = {
    "H": REAL,
    "C": COMPLEX,
    "pages": np.arange(1, 13).reshape((2, 3, 2), order="F") * (1 + 1j),
    "diagonal": 2j * np.eye(2, 3),
    "permutation": np.eye(3)[:, [1, 2, 0]],
    "thin": [[1, 0, 0.5j], [0, 2, 0]],
    "zero": np.zeros((2, 3)),
    "steps": [[0, 0.1, 0.2, 0.3]],
    "down": [[5, 3, 1]],
    "found": [[2, 3]],
    "scalar": [[1 - 2j]],
    "small": [[1, -2, 3], [4, 5, 6]],
    "short": REAL,
    "mask": REAL > 0,
    "special": [[np.inf, np.nan]],
    "shared": [[1, 2]],
    "users{2}": COMPLEX[:1],
    "many": np.arange(1, 12).reshape(11, 1, 1),
    "run.inner.H": REAL,
    "trace.csi": [REAL, 2 * REAL],
    "trace(2).csi": 2 * REAL,
    "C[1,::-1]": COMPLEX[1, ::-1],
}


@pytest.mark.parametrize("file", ["octave_types.txt", "octave_types.h5.gz"])
@pytest.mark.parametrize("name", VARIABLES)
def test_every_type(file, name):
    found = read_array(SAMPLES / file, name)
    assert np.array_equal(found, VARIABLES[name], equal_nan=True)


@pytest.mark.parametrize("name", ["H", "thin", "zero", "users{2}", "trace.csi"])
def test_its_mat_files(name):
    assert np.array_equal(read_array(SAMPLES / "octave_types.mat", name), VARIABLES[name])


@pytest.mark.parametrize("file", ["octave_types.txt", "octave_types.h5.gz"])
@pytest.mark.parametrize("name", ["note", "fake", "f", "run.title"])
def test_text_and_functions_are_no_choices(file, name):
    with pytest.raises(InputError, match="no numeric variable"):
        read_array(SAMPLES / file, name)


def test_one_variable_needs_no_name_and_two_are_offered():
    assert read_array(SAMPLES / "octave_default.mat").tolist() == [[1, 0.5], [0.2, 2]]
    assert read_array(SAMPLES / "octave_default.mat", "[0]").tolist() == [1, 0.5]
    assert read_array(SAMPLES / "octave_row.h5").tolist() == [[1, 1]]
    with pytest.raises(InputError, match=r"H \(2, 2\), Q \(2, 2\)"):
        read_array(SAMPLES / "octave_two_variables.txt")


def test_a_lost_line_changes_no_value(tmp_path):
    lines = (SAMPLES / "octave_types.txt").read_text().splitlines()
    refused = 0
    for lost in (k for k, line in enumerate(lines) if line and not line.startswith("#")):
        (tmp_path / "h.txt").write_text("\n".join(lines[:lost] + lines[lost + 1 :]))
        for name in ("C", "pages", "diagonal", "thin", "trace.csi"):
            try:
                found = read_array(tmp_path / "h.txt", name)
            except InputError:
                refused += 1
            else:
                assert np.array_equal(found, VARIABLES[name])
    assert refused > 20


@pytest.mark.parametrize("version", [6, 7])
@pytest.mark.parametrize("var", ["H", "inside.H", "mixed{3}"])
def test_beside_a_small_matrix_of_characters(version, var):
    assert np.array_equal(read_array(SAMPLES / f"octave_characters_v{version}.mat", var), REAL)


def test_beside_an_empty_struct():
    assert np.array_equal(read_array(SAMPLES / "octave_empty_struct.h5.gz"), REAL)


def test_a_dataset_by_its_path_in_hdf5_has_the_axes_of_hdf5():
    with pytest.warns(UserWarning, match="axes in reverse"):
        assert np.array_equal(read_array(SAMPLES / "octave_empty_struct.h5.gz", "H/value"), REAL.T)

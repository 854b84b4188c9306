import csv
import io
import json
import pickle
import struct
import zlib

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from support import SHARED, gaussian, needs_shared, seeds

import certify
from certify import InputError, arrange, read_array
from certify._files.units import quantity

H = np.array([[1 + 2j, -0.5, 3e-7j], [2.25, 1e3 - 1j, 0]])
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


def cell(*arrays):
    result = np.empty(len(arrays), object)
    for index, array in enumerate(arrays):
        result[index] = array
    return result


def write_mat73(path, fill):
    with h5py.File(path, "w", userblock_size=512) as file:
        fill(file)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def compound(array):
    return np.rec.fromarrays([array.real.T, array.imag.T], names="real,imag")


def write(path):
    """`H`, in the format that the name asks for."""
    kind = path.name.lower()
    if kind.endswith(".npy"):
        with path.open("wb") as file:
            np.save(file, H)
    elif kind.endswith(".npz"):
        np.savez_compressed(path, H=H, note="text")
    elif kind.endswith("73.mat"):
        write_mat73(path, lambda file: file.create_dataset("H", data=compound(H)))
    elif kind.endswith(".mat"):
        scipy.io.savemat(
            path,
            {"H": H},
            appendmat=False,
            do_compression="7" in kind,
            format="4" if "4" in kind else "5",
        )
    elif kind.endswith(".h5"):
        with h5py.File(path, "w") as file:
            file["run/H"] = H
    else:
        path.write_text(json.dumps({"H": {"re": H.real.tolist(), "im": H.imag.tolist()}}))
    return path


FILES = ["h.npy", "H.NPY", "h.npz", "v4.mat", "v5.MAT", "v7.mat", "v73.mat", "h.h5", "h.json"]


@pytest.mark.parametrize("name", FILES)
def test_every_format(tmp_path, name):
    assert np.array_equal(read_array(write(tmp_path / name)), H)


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


def test_matlab_cells_structs_integers_and_sparse(tmp_path):
    path = tmp_path / "all.mat"
    counts = np.array([[100, -100]], np.int8)
    scipy.io.savemat(
        path,
        {
            "users": cell(H, H[:1]),
            "data": {"H": H, "counts": counts},
            "S": scipy.sparse.eye(2, format="csc"),
        },
    )
    assert [a.shape for a in read_array(path, "users")] == [(2, 3), (1, 3)]
    for name in ("data.H", "users{1}", "users[0]"):
        assert np.array_equal(read_array(path, name), H)
    assert (read_array(path, "data.counts") ** 2).tolist() == [[1e4, 1e4]]
    assert np.array_equal(read_array(path, "S"), np.eye(2))
    with pytest.raises(
        InputError, match=r"several variables.*users \(a cell of 2\), data.H \(2, 3\)"
    ):
        read_array(path)
    with pytest.raises(InputError, match=r"no numeric variable 'G'.*data.H"):
        read_array(path, "G")


def test_cells_in_mat_73_and_json(tmp_path):
    def fill(file):
        references = [
            file.create_dataset(f"#refs#/{i}", data=compound(a)).ref
            for i, a in enumerate((H, H[:1]))
        ]
        file.create_dataset("users", data=[references], dtype=h5py.ref_dtype)

    write_mat73(tmp_path / "cells.mat", fill)
    (tmp_path / "cells.json").write_text(
        json.dumps([[[str(z) for z in row] for row in a] for a in (H, H[:1])])
    )
    for name in ("cells.mat", "cells.json"):
        first, second = read_array(tmp_path / name)
        assert np.array_equal(first, H)
        assert np.array_equal(second, H[:1])


@pytest.mark.parametrize("name", FILES)
def test_a_truncated_file_names_the_cause(tmp_path, name):
    path = write(tmp_path / name)
    data = path.read_bytes()
    for size in (0, 3, len(data) // 2, len(data) - 9):
        path.write_bytes(data[:size])
        with pytest.raises(InputError, match=name):
            read_array(path)


@given(seeds, st.sampled_from(["h.npy", "h.npz", "v5.mat", "v7.mat", "h.json"]))
def test_a_corrupt_file_is_read_or_refused(tmp_path_factory, seed, name):
    path, rng = write(tmp_path_factory.mktemp("corrupt") / name), np.random.default_rng(seed)
    original = path.read_bytes()
    for _ in range(10):
        data = bytearray(original)
        data[rng.integers(len(data))] = rng.integers(256)
        path.write_bytes(data)
        try:
            outcome = read_array(path)
        except InputError as error:
            outcome = error
        assert isinstance(outcome, np.ndarray | list) or name in str(outcome)


class Trap:
    def __reduce__(self):
        return pytest.fail, ("a pickle was loaded",)


def test_nothing_is_unpickled(tmp_path):
    np.save(tmp_path / "a.npy", cell(Trap()))
    np.savez(tmp_path / "b.npz", H=cell(Trap()))
    (tmp_path / "c.npy").write_bytes(pickle.dumps(Trap()))
    for name in ("a.npy", "b.npz", "c.npy"):
        with pytest.raises(InputError, match="never loaded"):
            read_array(tmp_path / name)


def test_sizes_and_nesting_are_refused_from_the_header(tmp_path):
    with (tmp_path / "big.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
        )
    with h5py.File(tmp_path / "big.h5", "w") as file:
        file.create_dataset("H", (10**6, 10**6), "f8", chunks=(10, 10))
    with h5py.File(tmp_path / "loop.h5", "w") as file:
        group = file.create_group("a")
        group["again"] = group
    (tmp_path / "deep.json").write_text("[" * 100_000)
    nested = H
    for _ in range(20):
        nested = cell(nested)
    scipy.io.savemat(tmp_path / "deep.mat", {"H": nested})
    scipy.io.savemat(tmp_path / "sparse.mat", {"H": scipy.sparse.csc_array((10**6, 10**3))})
    plain = io.BytesIO()
    scipy.io.savemat(plain, {"H": H})
    packed = zlib.compress(struct.pack("<II", 14, 2**31) + plain.getvalue()[136:])
    (tmp_path / "packed.mat").write_bytes(
        plain.getvalue()[:128] + struct.pack("<II", 15, len(packed)) + packed
    )
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match="limit"):
            read_array(path)


def test_links_to_other_files_are_not_followed(tmp_path):
    with h5py.File(tmp_path / "link.h5", "w") as file:
        file["H"] = h5py.ExternalLink(write(tmp_path / "h.h5"), "run/H")
    with pytest.raises(InputError, match="no numeric array"):
        read_array(tmp_path / "link.h5")


@pytest.mark.parametrize(
    ("axes", "problem", "order"),
    [
        ("sionna", "broadcast", (0, 3, 5, 6, 1, 2, 4)),
        ("sionna", "multiple-access", (0, 1, 5, 6, 3, 2, 4)),
        ("DeepMIMO", "broadcast", (3, 0, 1, 2)),
        ("deepmimo", "single-user", (0, 3, 1, 2)),
        ("quadriga", "single-user", (3, 2, 0, 1)),
        ("matlab", certify.SingleUser, (1, 0, 2, 3)),
        ("rx, tx, users, batch", "broadcast", (3, 2, 0, 1)),
        (["tx", "rx"], "interference", (1, 0)),
    ],
)
def test_axes_and_presets(axes, problem, order):
    array = gaussian(0, *range(2, 2 + len(order)))
    assert np.array_equal(arrange(array, axes, problem), array.transpose(order))


def test_a_missing_axis_has_length_one_and_a_wrong_one_is_refused():
    assert np.array_equal(arrange(H, "tx,user", "broadcast"), H.T[:, None])
    for axes, message in {
        "rx,xt": "Unknown axis 'xt'",
        "rx,tx,batch": "are 3, but found",
        "rx,rx": "no place",
    }.items():
        with pytest.raises(InputError, match=message):
            arrange(H, axes)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("0.5", 0.5),
        ("-10dB", 0.1),
        ("46 dBm", 39.8107171),
        ("-94dbm", 3.98107171e-13),
        ("2W", 2),
        ("2e2mW", 0.2),
    ],
)
def test_units(text, value):
    assert quantity("--power", text) == pytest.approx(value, rel=1e-8, abs=0)


@pytest.mark.parametrize("text", ["", "ten", "1MW", "nan", "1 2"])
def test_a_quantity_that_is_none(text):
    with pytest.raises(InputError, match="--power must be"):
        quantity("--power", text)


@pytest.mark.parametrize("suffix", [".npz", ".mat", ".json"])
def test_a_saved_solution_reads_back(tmp_path, suffix):
    solution = certify.solve(
        certify.Broadcast([gaussian(0, 5, 1, 2), gaussian(1, 5, 2, 2)], power=1)
    )
    certify.save(solution, tmp_path / f"out{suffix}")
    assert np.array_equal(read_array(tmp_path / f"out{suffix}", "x"), solution.x)
    assert np.array_equal(
        read_array(tmp_path / f"out{suffix}", "upper").ravel(), solution.certificate.upper
    )


def test_a_solution_as_csv_has_a_row_for_each_instance(tmp_path):
    solution = certify.solve(certify.SingleUser(gaussian(0, 3, 2, 2), antenna_power=1))
    certify.save(solution, tmp_path / "out.csv")
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    assert [float(row["value"]) for row in rows] == solution.value.tolist()
    assert [complex(row["x[0, 1]"]) for row in rows] == solution.x[:, 0, 1].tolist()


@pytest.mark.parametrize("suffix", [".npz", ".mat", ".json", ".csv"])
def test_every_kind_of_result_can_be_saved(tmp_path, suffix):
    cell = certify.Broadcast(gaussian(0, 2, 1, 2), power=1)
    results = [
        certify.check(cell, np.full((2, 2, 2), np.nan)),
        certify.compare(cell, ["auto", "alternating"]),
        certify.region(cell, rtol=0.1),
        certify.solve(certify.MaxMse([[1, 2], [3]], power=1)),
        certify.sweep("single-user", gaussian(0, 3, 2, 2), {"power": [1, 2]}),
    ]
    for result, word in zip(
        results, ["constraint", "claimed_status", "inner", "levels", "ci_low"], strict=True
    ):
        path = tmp_path / f"out{suffix}"
        certify.save(result, path)
        assert word.encode() in (
            repr(scipy.io.loadmat(path)).encode() if suffix == ".mat" else path.read_bytes()
        )


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "out.json").write_text("old")
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(InputError, match="No space"):
        certify.save(certify.solve(certify.SumMse([1], power=1)), tmp_path / "out.json")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("out.json", "old")]


@needs_shared
def test_every_shared_file():
    assert read_array(SHARED / "matlab_v73.mat", "data.arr_two_three").tolist() == [
        [1, 2],
        [3, 4],
        [5, 6],
    ]
    assert read_array(SHARED / "matlab_v73.mat", "data.complex_") == 2 + 3j
    assert read_array(SHARED / "two_cell_miso.mat", "channel").shape == (1, 8, 4, 2)
    assert [h.shape for h in read_array(SHARED / "mmwave_cells.mat", "H_total")] == [
        (16, 4),
        (32, 4),
        (64, 4),
    ]
    assert {h.shape for h in read_array(SHARED / "wifi_csikit_ragged.mat", "csi_scaled")} == {
        (n, 3, 30) for n in (1, 2, 3)
    }
    assert read_array(SHARED / "interference_benchmark.h5", "channels").shape == (100, 20, 20)
    assert read_array(SHARED / "interference_benchmark_optima.csv").shape == (1900, 5)


def test_one_line_with_commas_and_semicolons_is_decimal_only_in_a_csv(tmp_path):
    for name in ("row.csv", "row.txt"):
        (tmp_path / name).write_text("1,2;3,4\n")
    assert read_array(tmp_path / "row.csv").tolist() == [[1.2, 3.4]]
    with pytest.raises(InputError, match="MATLAB matrix"):
        read_array(tmp_path / "row.txt")

"""Problem files as people save them, damaged files, and exports."""

import csv
import io
import pathlib
import struct
import zipfile

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import lcsoc
from lcsoc import LCQP, InputError, load_lcqp, save_lcqp
from lcsoc.solver.problem import FIELDS
from tests.oracle import in_other_units, random_lcqp

PARTS = {
    "Q": [[2, 0, 0], [0, 2, 0], [0, 0, 1.5]],
    "g": [[-2, -2.5, 1e-3]],
    "L": [[1, 0, 0]],
    "R": [[0, 1, 0]],
    "A": [[1, 2, 3], [4, 5, 6]],
    "lbA": [[-np.inf, -7]],
    "ubA": [[np.inf, 1234.5]],
}
PROBLEM = LCQP(**PARTS)


def assert_same(first, second):
    for name in FIELDS:
        one, other = (
            value.toarray() if sp.issparse(value) else value for value in (getattr(first, name), getattr(second, name))
        )
        np.testing.assert_array_equal(one, other, name, strict=True)


def write_text(folder, parts=PARTS, cell="\n", line="\n", encoding="utf-8", name=str, number=str, head=""):
    for part, rows in parts.items():
        text = head + line.join(cell.join(number(value) for value in row) for row in rows) + line
        (folder / name(f"{part}.txt")).write_bytes(text.encode(encoding))
    return folder


@pytest.mark.parametrize("name", ["p.mat", "p.npz", "P.MAT", "folder"])
def test_a_round_trip_loses_nothing(tmp_path, name):
    for seed in range(30):  # each save replaces the one before, which may have had more parts
        problem = in_other_units(random_lcqp(seed), seed, 3, 3, 3)[0].replace(
            c0=seed / 7, x0=np.pi if seed % 2 else None
        )
        save_lcqp(problem, tmp_path / name)
        assert_same(load_lcqp(str(tmp_path / name)), problem)
    assert [path.name for path in tmp_path.iterdir()] == [name]


@pytest.mark.parametrize(
    "style",
    [
        *({"cell": cell} for cell in ("\n", ",", ", ", ";", "\t", "   ")),
        *({"encoding": encoding} for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32")),
        {"cell": "\r\n", "line": "\r\n"},
        {"cell": ",", "line": ",\r"},
        {"cell": "  % why\n\n", "head": "# größe\n\n", "encoding": "cp1252"},
        {"cell": ";", "head": "sep=;\n;;\n", "number": '"{}"'.format},
        {"name": str.upper, "number": lambda value: f"{value:+.17E}".replace("E", "D")},
        {
            "name": lambda name: name.lower().replace("txt", "csv"),
            "number": lambda value: str(value).replace("inf", "Infinity"),
        },
    ],
)
def test_text_as_people_save_it(tmp_path, style):
    assert_same(load_lcqp(write_text(tmp_path, **style)), PROBLEM)


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("g.txt", "-2\n-2,5\n0,001", "g.txt, line 2.*decimal commas"),
        ("g.txt", "-2,0\n-2,5\n0,001", "g.txt.*line 1.*decimal commas"),
        ("g.txt", "-2;-2,5;0,001", "g.txt, line 1.*decimal commas"),
        ("lbA.txt", "1,5 2,5", "lbA.txt, line 1.*decimal commas"),
        ("g.txt", "1\n\nNaN\n3", "g.txt, line 3: 'NaN' is not a number"),
        ("g.txt", "1\n5%\n3", "line 2: '5%' is not a number"),
        ("g.txt", "1\n#DIV/0!\n2\n3", "line 2: '#DIV/0!' is not a number"),
        ("g.txt", "1,,3", "a value is missing"),
        ("g.txt", "1", "g.txt has 1 x 1 values"),
        ("A.txt", "1 2\n3 4\n5 6", "A.txt has 3 x 2 values"),
        ("lb_A.txt", "1", "Did you mean 'lbA'"),
        ("g.csv", "1,2,3", "g is there twice"),
        ("format_version.txt", "2", "upgrade"),
    ],
)
def test_doubtful_text_is_refused_with_its_place(tmp_path, name, text, cause):
    (write_text(tmp_path) / name).write_text(text)
    with pytest.raises(InputError, match=cause):
        load_lcqp(tmp_path)


def test_two_columns_or_a_decimal_comma_is_decided_by_the_other_files(tmp_path):
    parts = {"Q": np.eye(2, dtype=int), "g": [[1, 1]], "L": [[1, 0], [2, 5]], "R": [[0, 1], [0, 1]]}
    assert load_lcqp(write_text(tmp_path, parts, cell=",")).n_c == 2
    with pytest.raises(InputError, match="one number or two"):
        load_lcqp(write_text(tmp_path, {"Q": parts["Q"]}))


@pytest.mark.parametrize(
    ("arrange", "options"),
    [
        (dict, {}),
        (dict, {"format": "4"}),
        (lambda parts: {"problem": parts | {"note": "text"}, "other": [1, 2]}, {"do_compression": True}),
        (lambda parts: {name.upper(): sp.csc_array(value) for name, value in parts.items()}, {}),
        (lambda parts: parts | {"A": np.int8(parts["A"]), "L": sp.csc_array(parts["L"] > 0), "g": parts["g"].T}, {}),
        (lambda parts: parts | {"lb": np.zeros((0, 0)), "x0": [], "c0": [], "cells": np.array([[1], "a"], object)}, {}),
    ],
)
def test_mat_files_as_people_save_them(tmp_path, arrange, options):
    scipy.io.savemat(
        tmp_path / "p.mat", arrange({name: np.array(value, float) for name, value in PARTS.items()}), **options
    )
    assert_same(load_lcqp(tmp_path / "p.mat"), PROBLEM)


def test_plain_arrays_in_an_npz(tmp_path):
    np.savez(tmp_path / "p.npz", **PARTS)
    assert_same(load_lcqp(tmp_path / "p.npz"), PROBLEM)


def test_published_files(data):
    result = lcsoc.solve(load_lcqp(data / "lcqpow_text"))
    assert (result.objective, result.x[0]) == pytest.approx((-1.3005604, -1.48))
    for path in (data / "macmpec").glob("*.mat"):
        assert_same(
            load_lcqp(path), LCQP(**{name: value for name, value in scipy.io.loadmat(path).items() if name[0] != "_"})
        )


def saved(write, **changes):
    file = io.BytesIO()
    write(file, {name: np.array(value) for name, value in PARTS.items()} | changes)
    return file.getvalue()


def savez(file, parts):
    np.savez(file, **parts)


def npz_that_declares(shape):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for name in "QgLR":
            with archive.open(f"{name}.npy", "w") as member:
                np.lib.format.write_array_header_1_0(member, {"descr": "<f8", "fortran_order": False, "shape": shape})
    return file.getvalue()


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("p.mat", b"MATLAB 7.3 MAT-file".ljust(600), "v7.3"),
        ("p.mat", b"# Created by Octave", "Octave"),
        ("p.mat", saved(scipy.io.savemat)[:-9], "cut short"),
        ("p.mat", saved(scipy.io.savemat, g=[1j, 0, 0]), "g is complex"),
        ("p.mat", saved(scipy.io.savemat, A=sp.csc_array((2**31 - 1, 3))), "A is too large"),
        (
            "p.mat",
            saved(scipy.io.savemat).replace(struct.pack("<2i", 3, 3), struct.pack("<2i", 10**6, 10**6)),
            "Q is too large",
        ),
        ("p.npz", saved(savez, g=np.array([1, None, 2])), "unpickling"),
        ("p.npz", saved(savez, format_version=2), "upgrade"),
        ("p.npz", npz_that_declares((10**6, 10**6)), "Q is too large"),
        ("p.npz", npz_that_declares((10**4, 10**4)), "Q is cut short"),
        ("Q.txt", b"1", "give the folder"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unsupported_files_name_the_cause(tmp_path, name, content, cause):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=f"{name}.*{cause}"):
        load_lcqp(tmp_path / name)


SAMPLES = [
    ("p.mat", saved(scipy.io.savemat, Q=sp.eye_array(3).tocsc())),
    ("p.mat", saved(lambda file, parts: scipy.io.savemat(file, {"s": parts}))),
    ("p.mat", saved(lambda file, parts: scipy.io.savemat(file, parts, do_compression=True))),
    ("p.mat", saved(lambda file, parts: scipy.io.savemat(file, parts, format="4"), Q=sp.eye_array(3).tocsc())),
    ("p.npz", saved(savez)),
    ("A.txt", b"1, 2, 3\n4, 5e0, 6 # end\n"),
]


@settings(max_examples=1500, derandomize=True, deadline=None, database=None)
@given(
    st.sampled_from(SAMPLES),
    st.lists(st.tuples(st.integers(0, 1500), st.integers(0, 4), st.binary(max_size=4)), max_size=4),
    st.binary(),
)
def test_any_bytes_give_a_problem_or_an_input_error(tmp_path_factory, sample, edits, noise):
    name, content = sample
    for place, length, patch in edits:
        place %= len(content) + 1
        content = content[:place] + patch + content[place + (length or len(patch)) :]
    folder = write_text(tmp_path_factory.getbasetemp())
    (folder / name).write_bytes(content if edits else noise)
    try:
        problem = load_lcqp(folder if name == "A.txt" else folder / name)
    except InputError as error:
        assert folder.name in str(error)
    else:
        assert_same(problem.replace(c0=problem.c0), problem)


@pytest.mark.parametrize(("name", "failing_move"), [("p.mat", 1), ("p.npz", 1), ("folder", 3), ("folder", 20)])
def test_a_failed_save_leaves_the_old_problem_whole(tmp_path, monkeypatch, toy, name, failing_move):
    save_lcqp(PROBLEM, tmp_path / name)
    before, move, moves = sorted(tmp_path.rglob("*")), pathlib.Path.replace, []

    def fail_once(source, target):
        moves.append(source)
        if len(moves) == failing_move:
            raise OSError(28, "No space left on device")
        return move(source, target)

    monkeypatch.setattr(pathlib.Path, "replace", fail_once)
    with pytest.raises(InputError, match="No space left"):
        save_lcqp(toy, tmp_path / name)
    assert_same(load_lcqp(tmp_path / name), PROBLEM)
    assert sorted(tmp_path.rglob("*")) == before


def test_exports_keep_values_and_awkward_names(tmp_path):
    names = {"state_names": ["=1+1", "_a$b$ \\x,y"], "control_names": ["@u"], "switch_names": ["$\\bad{$"]}
    system = lcsoc.FilippovSystem([[0, 1], [0, 0]], B=[0, 1], G=[0, -0.2], C=[0, 1], **names)
    solution = lcsoc.solve_ocp(lcsoc.OCP(system, 10, 2.0, x0=[1, 0], Q=1, R=1))
    for outcome in solution, lcsoc.simulate(system, [1, 0], 10, 2.0, solution.u):
        outcome.save(tmp_path / "out.csv")
        rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
        assert [float(row["'=1+1"]) for row in rows] == list(outcome.x[:, 0])
        assert [row["'@u"] for row in rows] == [*map(repr, outcome.u[:, 0].tolist()), ""]
        outcome.save(tmp_path / "out.npz")
        with np.load(tmp_path / "out.npz", allow_pickle=False) as stored:
            assert (stored["format_version"], stored["status"]) == (1, "SOLVED")
            assert list(stored["state_names"]) == names["state_names"]
            np.testing.assert_array_equal(stored["lam"], outcome.lam)
    assert len(solution.plot(tmp_path / "out.png").axes[0].get_legend().get_texts()) == 2

"""Problem files as people save them, damaged files, and exports."""

import csv
import io
import pathlib
import struct
import zipfile
import zlib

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


def with_comma(value):
    return str(value).replace(".", ",")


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
        {"cell": ",", "line": ";\n"},
        {"cell": ";", "number": with_comma},
        {"cell": "\t", "number": with_comma, "encoding": "utf-16", "line": "\r\n"},
        {
            "cell": "; ",
            "number": lambda value: '"' + with_comma(f"{value:.4E}") + '"',
            "head": "sep=;\n",
            "line": ";\n",
        },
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
        ("g.txt", "-2;-2,5;0.001", "g.txt, line 1.*decimal commas"),
        ("g.txt", "-2;1,250;3", "g.txt, line 1.*'1,250' may be decimal or group digits"),
        ("g.txt", "-2;1.250,5;3", "g.txt, line 1 groups digits"),
        ("L.txt", "1,0;0,1;1,1", "L.txt.*one number or two"),
        ("A.txt", "1;2,5;3\n4;;6", "A.txt, line 2: a value is missing"),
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


def test_one_file_with_decimal_commas_decides_for_the_columns_beside_it(tmp_path):
    write_text(tmp_path, cell=";", number=with_comma)
    (tmp_path / "g.txt").write_text("-2,125\n-2,500\n1,001\n")
    assert load_lcqp(tmp_path).g.tolist() == [-2.125, -2.5, 1.001]
    (tmp_path / "ubA.txt").write_text("5\n1.234\n")
    with pytest.raises(InputError, match=r"ubA.txt, line 2.*may be decimal or group digits"):
        load_lcqp(tmp_path)


def test_version_4_with_the_numbers_of_a_vax_is_refused(tmp_path):
    scipy.io.savemat(tmp_path / "p.mat", {name: np.array(value, float) for name, value in PARTS.items()}, format="4")
    data = bytearray((tmp_path / "p.mat").read_bytes())
    struct.pack_into("=i", data, 20 + 2 + 9 * 8, 2000)  # the header after Q's
    (tmp_path / "p.mat").write_bytes(data)
    with pytest.raises(InputError, match="IEEE"):
        load_lcqp(tmp_path / "p.mat")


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


def test_csv_columns_have_distinct_names(tmp_path):
    names = ["t", "t_2", "format_version", "=a", "'=a", "lam mode"]
    system = lcsoc.LCS(np.eye(6), F=1, c=1, dt=0.5, state_names=names)
    lcsoc.simulate(system, [1, 2, 3, 4, 5, 6], N=1).save(tmp_path / "run.csv")
    first = next(csv.DictReader((tmp_path / "run.csv").read_text().splitlines()))
    assert first == {
        **{"t": "0.0", "t_3": "1.0", "t_2": "2.0", "format_version_2": "3.0", "'=a": "4.0", "'=a_2": "5.0"},
        **{"lam mode": "6.0", "lam": "0.0", "lam mode_2": "inactive", "format_version": "1"},
    }


STORED = pathlib.Path(__file__).parent / "samples"  # written by release 0.1.0; never write them anew


@pytest.mark.parametrize("name", ["version1.mat", "version1.npz", "version1"])
def test_problems_from_the_first_release_open(name):
    assert_same(load_lcqp(STORED / name), PROBLEM.replace(ub=[4, np.inf, 0.1], c0=1 / 3, x0=[1, 0, 0]))


def test_a_csv_has_the_layout_of_the_first_release(tmp_path):
    system = lcsoc.LCS(0.5, B=1, D=1, F=1, c=-1, dt=0.25, state_names=["=level"])
    lcsoc.simulate(system, 4, N=2, u=[1, 2]).save(tmp_path / "run.csv")
    assert (tmp_path / "run.csv").read_text() == (STORED / "version1.csv").read_text()


CORE = {name: PARTS[name] for name in "QgLR"}
ROW, OTHER, INF = [[1, 1, 0]], [[0, 3, 1]], np.inf


@pytest.fixture(params=["mat", "mat4", "struct", "npz", "rows", "column"])
def stored(request, tmp_path):
    """Writes named arrays in one of the formats, and gives the path."""

    def store(parts):
        arrays = {name: np.array(value, float, ndmin=2) for name, value in parts.items()}
        if request.param == "npz":
            np.savez(tmp_path / "p.npz", **parts)
            return tmp_path / "p.npz"
        if request.param in ("rows", "column"):
            write_text(tmp_path, arrays, cell=" " if request.param == "rows" else "\n")
            if len(list(tmp_path.iterdir())) < len(parts):
                pytest.skip("this file system ignores letter case")
            return tmp_path
        arrays = {"problem": arrays} if request.param == "struct" else arrays
        scipy.io.savemat(tmp_path / "p.mat", arrays, format="4" if request.param == "mat4" else "5")
        return tmp_path / "p.mat"

    return store


@pytest.mark.parametrize(
    ("foreign", "own"),
    [
        ({"Aeq": ROW, "beq": [4]}, {"A": ROW, "lbA": 4, "ubA": 4}),
        ({"AINEQ": ROW, "BINEQ": [4]}, {"A": ROW, "ubA": 4}),
        ({"A": ROW, "b": [4], "Aeq": [], "beq": []}, {"A": ROW, "ubA": 4}),
        ({"A": ROW, "b": [4], "Aeq": OTHER, "beq": [5]}, {"A": ROW + OTHER, "lbA": [-INF, 5], "ubA": [4, 5]}),
        ({"A_ub": ROW, "b_ub": [4], "A_eq": OTHER, "b_eq": [5]}, {"A": ROW + OTHER, "lbA": [-INF, 5], "ubA": [4, 5]}),
        ({"G": ROW + OTHER, "h": [4, INF]}, {"A": ROW + OTHER, "ubA": [4, INF]}),
        ({"A": ROW, "b": [4], "G": OTHER, "h": [5]}, {"A": ROW + OTHER, "lbA": [4, -INF], "ubA": [4, 5]}),
        ({"A": ROW + OTHER, "l": [-INF, 1], "u": [4, 5]}, {"A": ROW + OTHER, "lbA": [-INF, 1], "ubA": [4, 5]}),
        ({"bounds": [[0, 1], [-INF, 2], [3, INF]]}, {"lb": [0, -INF, 3], "ub": [1, 2, INF]}),
        ({"A": ROW, "lbA": [1], "Aeq": OTHER, "beq": [5]}, {"A": ROW + OTHER, "lbA": [1, 5], "ubA": [INF, 5]}),
        # What a script leaves behind: the pieces of A and its bounds, and scalars with short names.
        ({"A": ROW, "lbA": [4], "ubA": [4], "Aeq": ROW, "beq": [4], "b": [4]}, {"A": ROW, "lbA": 4, "ubA": 4}),
        ({"ub": [1, 2, 3], "xmax": [1, 2, 3], "UB": [1, 2, 3], "Lx": [7, 8, 9]}, {"ub": [1, 2, 3]}),
        ({"r": 0.2, "q": [1, 2], "l": 0.5, "a": 3, "G": 80e9, "h": 0.01, "b": 0.7, "u": [1, 2, 3, 4], "H": 2}, {}),
    ],
    ids=lambda parts: "-".join(parts),
)
def test_constraints_in_the_names_of_other_solvers(stored, foreign, own):
    assert_same(load_lcqp(stored(CORE | foreign)), LCQP(**CORE, **own))


@pytest.mark.parametrize(
    ("names", "rest", "own"),
    [("Pq", {"G": ROW, "h": [4]}, {"A": ROW, "ubA": 4}), ("Hf", {"A": ROW, "b": [4]}, {"A": ROW, "ubA": 4})],
)
def test_a_cost_in_the_names_of_other_solvers(stored, names, rest, own):
    parts = {names[0]: CORE["Q"], names[1]: CORE["g"], "L": CORE["L"], "R": CORE["R"]}
    assert_same(load_lcqp(stored(parts | rest)), LCQP(**CORE, **own))


@pytest.mark.parametrize(
    ("extra", "cause"),
    [
        ({"A": ROW, "b": [4]}, "may mean Ax <= b"),
        ({"A": ROW, "b": [4], "G": ROW, "h": [1], "Aeq": ROW, "beq": [0]}, "may mean Ax <= b"),
        ({"A": ROW, "lbA": [1], "b": [4]}, r"\bb(.txt)? looks like a bound"),
        ({"A": ROW + OTHER, "limit": [4, 5]}, "limit.* has one entry per row"),
        ({"A": ROW + OTHER, "u": [4, 5]}, r"\bu(.txt)? looks like a bound"),
        ({"l": [0, 0, 0], "u": [1, 2, 3]}, r"\b[lu](.txt)? looks like a bound"),
        ({"x_max": [1, 2, 3]}, "x_max.* looks like a bound"),
        ({"lower": 0}, "lower.* looks like a bound"),
        ({"ubx": [1, 2, 3]}, "ubx"),
        ({"Aeq": ROW}, "Aeq.*but no beq"),
        ({"b_ub": [1]}, "b_ub.*but no A_ub"),
        ({"G": ROW}, "G.*but no h"),
        ({"Aeq": [[1, 1]], "beq": [1]}, "Aeq"),
        ({"G": ROW + OTHER, "h": [1, 2, 3]}, r"\bh(.txt)? has"),
        ({"C": ROW, "d": [1]}, "C.* and .*d.* look like constraints"),
        ({"A2": ROW, "b2": [1]}, "A2.* and .*b2.* look like constraints"),
        ({"ub": [1, 2, 3], "UB": [1, 2, 4]}, "ub is there twice"),
    ],
    ids=lambda value: "-".join(value) if isinstance(value, dict) else "",
)
def test_a_doubtful_constraint_is_refused_by_name(stored, extra, cause):
    with pytest.raises(InputError, match=cause):
        load_lcqp(stored(CORE | extra))


def test_scipy_bounds_for_all_variables_with_an_open_side(tmp_path):
    np.savez(tmp_path / "p.npz", **CORE, bounds=np.array((-1, None), float))
    assert_same(load_lcqp(tmp_path / "p.npz"), LCQP(**CORE, lb=-1))


@pytest.mark.parametrize("name", ["ub", "ub.dat", "ub.txt.txt", "UB.csv.TXT", "ub .txt"])
def test_a_part_with_another_ending_is_read_and_replaced(tmp_path, name):
    (write_text(tmp_path) / name).write_text("7\n8\n9\n")
    assert_same(load_lcqp(tmp_path), PROBLEM.replace(ub=[7, 8, 9]))
    save_lcqp(PROBLEM, tmp_path)
    assert_same(load_lcqp(tmp_path), PROBLEM)


@pytest.mark.parametrize(
    "name",
    [
        *("ub.xlsx", "ub.txt.bak", "lower.xlsx", "ub (1).txt", "ubA.dat", "ubA.v2.txt"),
        *("ubA (2).txt", "ubA - Copy.txt", "ubA copy 2.txt", "Copy of ubA.txt", "ubA_new.txt"),
    ],
)
def test_a_stray_file_or_a_second_copy_is_refused_by_name(tmp_path, name):
    (write_text(tmp_path) / name).write_text("7\n8\n")
    with pytest.raises(InputError) as refusal:
        load_lcqp(tmp_path)
    assert name in str(refusal.value)


def test_files_that_change_nothing_are_passed_over_and_kept(tmp_path):
    others = ["Q.png", "ub.m", "a.out", "README", "A.xlsx", "ubA.txt~", "g.txt.bak", "._Q.txt", "A note.txt", "r.txt"]
    for name in others:
        (tmp_path / name).write_text("other")
    (write_text(tmp_path) / "ubA (1).txt").write_text("Inf, 1234.5")
    if len(list(tmp_path.iterdir())) <= len(others) + len(PARTS):
        others.remove("r.txt")  # this file system ignores letter case
    assert_same(load_lcqp(tmp_path), PROBLEM)
    save_lcqp(PROBLEM, tmp_path)
    assert {(tmp_path / name).read_text() for name in others} == {"other"}


def test_a_save_does_not_inherit_constraints_from_the_folder(tmp_path):
    write_text(tmp_path, CORE | {"Aeq": ROW, "beq": [[4]]})
    with pytest.raises(InputError, match=r"Aeq\.txt would be read"):
        save_lcqp(PROBLEM, tmp_path)
    assert load_lcqp(tmp_path).n_A == 1


def test_sparse_matrices_in_version_4(tmp_path):
    parts = {name: sp.csc_array(np.array(value, float)) for name, value in CORE.items()}
    scipy.io.savemat(tmp_path / "p.mat", parts | {"title": "text"}, format="4")
    assert_same(load_lcqp(tmp_path / "p.mat"), LCQP(**CORE))


def element(kind, content):
    return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)


def integers(*values):
    return element(5, struct.pack(f"<{len(values)}i", *values))


def variable(flags, *elements):
    return element(14, element(6, struct.pack("<II", flags, 0)) + b"".join(elements))


def table(name):
    """An object, as MATLAB stores a table or a string."""
    return variable(17, element(1, name), element(1, b"MCOS"), element(1, b"table"), element(14, b""))


@pytest.mark.parametrize(
    ("flags", "values"),
    [
        pytest.param(0x205, element(2, bytes([0, 1, 1])), id="scipy"),
        pytest.param(0x205, element(9, bytes([0, 1, 1])), id="MATLAB: bytes marked as doubles"),
        pytest.param(0x205, element(9, struct.pack("<3d", 0, 1, 1)), id="doubles"),
        pytest.param(0x209, element(9, struct.pack("<3d", 0, 1, 1)), id="Octave: marked as dense"),
    ],
)
def test_a_logical_sparse_matrix_with_a_stored_false(tmp_path, flags, values):
    ub = variable(flags, integers(3, 1), element(1, b"ub"), integers(0, 1, 2), integers(0, 3), values)
    (tmp_path / "p.mat").write_bytes(saved(scipy.io.savemat) + ub)
    assert_same(load_lcqp(tmp_path / "p.mat"), PROBLEM.replace(ub=[0, 1, 1]))


def test_a_whole_workspace(tmp_path):
    others = {"weights": {"Q": 1, "R": 2}, "nothing": {}, "r": "text", "poles": [1j], "log": np.zeros(10**5)}
    content = saved(lambda file, parts: scipy.io.savemat(file, parts | others, do_compression=True))
    packed = zlib.compress(table(b"results"))
    (tmp_path / "p.mat").write_bytes(content + struct.pack("<II", 15, len(packed)) + packed)
    assert_same(load_lcqp(tmp_path / "p.mat"), PROBLEM)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (saved(scipy.io.savemat) + table(b"ub"), "ub is not numeric"),
        (saved(scipy.io.savemat) + saved(scipy.io.savemat, ubA=[1, 2])[128:], "ubA is there twice"),
        (saved(scipy.io.savemat, limits={"ub": [1, 2, 3]}), "limits.ub is not"),
        (saved(lambda file, parts: scipy.io.savemat(file, {"s": parts, "ub": 1})), "struct s, but ub is not"),
        (saved(scipy.io.savemat, second=PARTS), "more than one problem"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_constraint_elsewhere_in_a_workspace_is_named(tmp_path, content, cause):
    (tmp_path / "p.mat").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        load_lcqp(tmp_path / "p.mat")

"""Each reader against its writer, on seeded random systems, and on damaged copies of them."""

import bz2
import gzip
import io
import lzma
import struct
import tarfile
import warnings
import zlib
from functools import partial

import numpy as np
import pytest
import scipy.io
import scipy.sparse

from petsc_descent._files import memory
from petsc_descent._files.reading import read_matrix, read_vector
from support import command


def _system(seed, symmetric=False):
    random = np.random.default_rng(seed)
    n = random.integers(4, 12)
    A = random.normal(size=(n, n)) * (random.random((n, n)) < 0.4) + 9 * np.eye(n)
    A[0, -1], A[-1, 0] = 1, 2
    scale = 10.0 ** random.integers(-9, 9)
    return scale * (A + A.T if symmetric else A), scale * random.normal(size=n)


def _saved(save, *arguments, **keywords):
    buffer = io.BytesIO()
    save(buffer, *arguments, **keywords)
    return buffer.getvalue()


def _petsc(A, b, index=">i4", scalar=">f8", vectors=1):
    S = scipy.sparse.csr_matrix(A)
    head = np.array([1211216, *S.shape, S.nnz, *np.diff(S.indptr), *S.indices], index)
    vector = np.array([1211214, len(b)], index).tobytes() + b.astype(scalar).tobytes()
    return head.tobytes() + S.data.astype(scalar).tobytes() + vector * vectors


def _cards(values, per_line, form):
    words = [format(value, form) for value in values]
    return ["".join(words[i : i + per_line]) for i in range(0, len(words), per_line)]


def _boeing(A, b=None, kind="RUA"):
    """With fields that touch, and Fortran's D."""
    S = scipy.sparse.csc_matrix(np.tril(A) if kind[1] in "SZsz" else A)
    blocks = [_cards(S.indptr + 1, 7, "3d"), _cards(S.indices + 1, 9, "2d")]
    blocks += [_cards(values, 3, "23.16E") for values in (S.data, b) if values is not None]
    counts = [sum(map(len, blocks)), *map(len, blocks)]
    lines = ["A title".ljust(72) + "KEY", *_cards(counts, 5, "14d")]
    lines += [kind.ljust(14) + _cards([*S.shape, S.nnz, 0], 4, "14d")[0]]
    lines += ["(7I3)".ljust(16) + "(9I2)".ljust(16) + "(1P,3D23.16)".ljust(20) + "(3E23.16)"]
    lines += [] if b is None else ["F".ljust(14) + _cards([1, 0], 2, "14d")[0]]
    lines += [line.replace("E", "D") for block in blocks for line in block]
    return "\n".join([*lines, ""]).encode()


def _scipy_boeing(A, _):
    text = io.StringIO()
    scipy.io.hb_write(text, scipy.sparse.csc_matrix(A))
    return text.getvalue().encode()


def _triplets(A, _, first=1, delimiter=" ", header="", form="%.17g"):
    S = scipy.sparse.coo_matrix(A)
    table = np.column_stack([S.row + first, S.col + first, S.data])
    return _saved(np.savetxt, table, form, delimiter, header=header, comments="")


def _market(A):
    return _saved(scipy.io.mmwrite, A, precision=17)


def _tar(members):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w", format=tarfile.USTAR_FORMAT) as archive:
        for name, data in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))
    return buffer.getvalue()


def _bundle(A, b, suffix="mtx"):
    matrix = _boeing(A, kind="rua") if suffix == "rb" else _market(scipy.sparse.coo_matrix(A))
    extras = {"m_1/m_1_x.mtx": _market(2 * b[:, None]), "m_1/m_1_b.mtx": _market(b[:, None])}
    return _tar(extras | {f"m_1/m_1.{suffix}": matrix, "m_1/README.txt": b"notes"})


def _matlab(A, b, **keywords):
    return _saved(scipy.io.savemat, {"K": scipy.sparse.csc_matrix(A), "b": b}, **keywords)


def _problem(A, b, **keywords):
    S = scipy.sparse.csc_matrix(A)
    fields = {"name": "g/m", "Zeros": 2 * S, "A": S, "id": 7, "b": b[:, None], "aux": {"c": A}}
    return _saved(scipy.io.savemat, {"Problem": fields}, **keywords)


WITH_RHS = {
    "PETSc": _petsc,
    "PETSc, 64-bit": partial(_petsc, index=">i8", vectors=2),
    "Harwell-Boeing": _boeing,
    "RSA": partial(_boeing, kind="RSA"),
    "tar": _bundle,
    "tar.gz": lambda A, b: gzip.compress(_bundle(A, b), mtime=0),
    "Rutherford-Boeing tar.bz2": lambda A, b: bz2.compress(_bundle(A, b, "rb")),
    "MATLAB": _matlab,
    "MATLAB 4": partial(_matlab, format="4"),
    "Problem": _problem,
    "Problem, compressed": partial(_problem, do_compression=True),
}
WRITERS = WITH_RHS | {
    "SciPy's Harwell-Boeing": _scipy_boeing,
    "Matrix Market": lambda A, _: _market(scipy.sparse.coo_matrix(A)),
    "Matrix Market, xz": lambda A, _: lzma.compress(_market(A), preset=0),
    "npy": lambda A, _: _saved(np.save, A),
    "npz": lambda A, _: _saved(scipy.sparse.save_npz, scipy.sparse.csr_matrix(A)),
    "triplets": _triplets,
    "triplets from 0": partial(_triplets, first=0, delimiter=",", header="row,col,value"),
    "triplets as floats": partial(_triplets, delimiter="\t", form="%.17e"),
    "triplets, decimal commas": lambda A, b: _triplets(A, b, delimiter=";").replace(b".", b","),
    "triplets after sizes": lambda A, b: _triplets(
        A, b, header=f"{len(A)} {len(A)} {np.count_nonzero(A)}"
    ),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "input"


def _read(path, data):
    path.write_bytes(data)
    said = []
    matrix, rhs = read_matrix(path, True, said.append)
    return matrix.toarray(), rhs, " ".join(said)


@pytest.mark.parametrize("name", WRITERS)
def test_reads_what_was_written(name, path):
    for seed in range(8):
        A, b = _system(seed, symmetric=name == "RSA")
        matrix, rhs, said = _read(path, WRITERS[name](A, b))
        assert (matrix.tolist(), said) == (A.tolist(), "")
        if name in WITH_RHS:
            assert rhs.tolist() == read_vector(path, len(b)).tolist() == b.tolist()


@pytest.mark.parametrize("name", WRITERS)
def test_damage_is_read_or_refused_by_name(name, path):
    random, refused = np.random.default_rng(1), []
    whole = WRITERS[name](*_system(1, symmetric=True)).rstrip(b"\0") + b"\0" * ("tar" in name)
    for trial in range(40):
        data = bytearray(whole[: random.integers(len(whole))] if trial % 4 == 0 else whole)
        for at in random.integers(len(data), size=2) if data else ():
            data[at] = random.choice([*b"\0\1\x0e\xff\n -.,09e", random.integers(256)])
        try:
            with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings():
                patch.setattr(memory, "memory_of_this_process", lambda: 10**7)
                warnings.simplefilter("ignore")
                path.write_bytes(data)
                assert np.isfinite(read_matrix(path, True)[0].data).all()
        except ValueError as error:
            refused.append(str(error))
    assert refused
    assert all(message.startswith(f"{path}: ") for message in refused)


@pytest.mark.parametrize("vectors", [0, 1, 2])
@pytest.mark.parametrize("index", [">i4", ">i8"])
@pytest.mark.parametrize("scalar", [">f4", ">f8", ">c8", ">c16"])
def test_petsc_binary_of_every_build(scalar, index, vectors, path):
    for seed in range(8):
        A, b = _system(seed)
        matrix, rhs, _ = _read(path, _petsc(A, b, index, scalar, vectors))
        assert (matrix == A.astype(scalar)).all()
        assert (rhs == b.astype(scalar)).all() if vectors else rhs is None
        if "c" in scalar:
            with pytest.raises(ValueError, match="complex values, and this PETSc is real"):
                _read(path, _petsc(A + 0.3j * A.T, b, index, scalar, vectors))


def test_round_values_of_either_eight_byte_type(path):
    A, b = np.array([[4.0, 1, 0], [1, 3, -1], [0, -1, 2]]), np.array([6.0, 4, 4])
    for scale in (1, 0.1, 1.01, 1 / 3, 2.0**-7, 123457, 1e8, 1e12, 1e-30, float(np.float32(0.7))):
        assert (_read(path, _petsc(scale * A, scale * b))[0] == scale * A).all()
    eighths = np.diag(140_000 + np.arange(1, 8) / 8)
    assert (_read(path, _petsc(eighths, b, vectors=0))[0] == eighths).all()
    assert (_read(path, _petsc(A, b, scalar=">c8"))[0] == A).all()
    with pytest.raises(ValueError, match="complex values"):
        _read(path, _petsc(A + 1j * np.eye(3), b, scalar=">c8"))


def test_doubles_cut_in_half_are_not_singles(path):
    for A in (_system(0)[0], np.diag([1.0, 2, 3, 4])):
        with pytest.raises(ValueError, match="truncated"):
            _read(path, _petsc(A, A[0], vectors=0)[: -4 * np.count_nonzero(A)])


@pytest.mark.parametrize("name", ["PETSc", "Harwell-Boeing", "MATLAB", "npz", "triplets"])
def test_one_triangle_gets_a_warning(name, path):
    A, b = _system(0)
    assert "upper triangle" in _read(path, WRITERS[name](np.triu(A), b))[2]
    assert "lower triangle" in _read(path, WRITERS[name](np.tril(A), b))[2]
    assert _read(path, WRITERS[name](np.diag(np.diag(A)), b))[2] == ""


def test_the_command_warns_once_of_one_triangle(path):
    path.write_bytes(_petsc(np.triu(np.eye(3) + 0.1), np.ones(3)))
    assert command("solve", "--matrix", path, ranks=2).stderr.count("upper triangle") == 1


def test_skew_boeing_and_several_right_hand_sides(path):
    A, b = _system(0)
    assert (_read(path, _boeing(A - A.T, kind="RZA"))[0] == A - A.T).all()
    _, rhs, said = _read(path, _matlab(A, np.column_stack([b, 2 * b])))
    assert (rhs.tolist(), "the first is used" in said) == (b.tolist(), True)


EYE = np.eye(4)
MATLAB_HEAD = b"MATLAB 5.0".ljust(124) + b"\0\1IM"
HUGE_MARKET = b"%%MatrixMarket matrix coordinate real general\n9 9 99999999999999\n"
PADDING = b"1 1 1\n" * 400_000


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM", "v7.3"),
        (_saved(scipy.io.savemat, {"K": EYE, "M": EYE}), "one named A.*K, M"),
        (_tar({"a.mtx": _market(EYE), "c.mtx": _market(EYE)}), "one matrix.*a.mtx, c.mtx"),
        (_tar({"a.mtx": _market(EYE)[:-30]}), "in a.mtx, it is truncated"),
        (_boeing(EYE, kind="RUE"), "unassembled"),
        (_boeing(EYE)[:-30], "truncated"),
        (b"4 1 0\n1 3 1\n0 1 2\n", "dense 3 x 3"),
        (b"2 2 4\n1 1 1\n1 2 1\n2 1 3\n", "promise 4 entries, and it has 3"),
        (b"1 1 1\n2 2 nan\n", "line 2 holds NaN"),
        (b"> %%MatrixMarket matrix coordinate real symmetric\n1 1 1\n", "banner is damaged"),
        (b"1.5 1 1\n2 2 1\n", "not all indices"),
    ],
    ids=range(11),
)
def test_refusals_name_the_cause(data, cause, path):
    with pytest.raises(ValueError, match=f"input: .*{cause}"):
        _read(path, data)


@pytest.mark.parametrize(
    "head",
    [
        HUGE_MARKET,
        _tar({"m/m.mtx": HUGE_MARKET + PADDING}),
        np.array([1211216, 9, 9, 10**12], ">i8").tobytes(),
        b"title\n4 1 1 1\nrsa 9 9 99999999999999 0\n(9I3) (9I3) (3E9.2)\n",
        MATLAB_HEAD + struct.pack("<2I", 15, 64) + zlib.compress(struct.pack("<2I", 14, 2**31)),
        _saved(
            np.lib.format.write_array_header_1_0,
            {"descr": "<f8", "fortran_order": False, "shape": (10**7, 10**7)},
        ),
        b"99999999999999 1 1\n",
    ],
    ids=range(7),
)
def test_oversized_input_is_refused_from_its_head(head, path, monkeypatch):
    """The file is cut short, so reading all of it would give another error."""
    monkeypatch.setattr(memory, "memory_of_this_process", lambda: 10**9)
    with pytest.raises(ValueError, match=r"input: .*GB of memory"):
        _read(path, gzip.compress(head + PADDING, 1)[:-20])

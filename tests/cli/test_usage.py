"""What a new user meets: typing errors, sizes that cannot fit, pictures, and `activate`."""

import os
import re
import struct
import sys
import warnings
import zlib
from importlib.metadata import version

import numpy as np
import pytest
import skfem

from fem_problems import _memory
from petsc_descent._cli import errors, plots, solve
from petsc_descent._cli.arguments import parse
from petsc_descent._cli.cases import make_case
from petsc_descent._cli.choice import choose
from petsc_descent._cli.slices import middle_slice
from support import ROOT, command, launch


def _request(*words):
    return parse([str(word) for word in words], quiet=False)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("solve --tolerence 1e-4", "unknown flag --tolerence (did you mean -ksp_rtol or"),
        ("solve poisson --metod=cg", "unknown flag --metod (did you mean --method?)"),
        ("solve --pc_type gamg", "PETSc's -pc_type, with one dash"),
        ("solve -mesh a.msh", "-mesh needs two dashes"),
        ("solve \N{EN DASH}json", "did you mean --json?"),
        ("compare --method cg", "a flag of solve, not of compare (did you mean --methods?)"),
        ("sovle", "unknown command 'sovle' (did you mean solve?)"),
        ("--verison", "did you mean --version?"),
        ("poisson", "did you mean solve poisson?"),
        ("solve poison", "unknown problem 'poison' (did you mean poisson?)"),
        ("solve A.mtx", "did you mean --matrix A.mtx"),
        ("reproduce slide", "did you mean slides?"),
        ("solve --n 1.5", "--n: must be a whole number, not '1.5'"),
    ],
)
def test_a_mistyped_word_is_named(words, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        _request(*words.split())


def test_a_programs_own_options_may_look_like_our_flags():
    assert _request("compare", "-n", "9", "--", "./app").petsc_options == ["-n", "9"]


@pytest.mark.parametrize(
    ("word", "meant"), [("gram", "GARM"), ("gmers", "gmres"), ("gamg", "-pc_type gamg")]
)
def test_a_mistyped_method_gets_a_suggestion(word, meant):
    with pytest.raises(ValueError, match=f"did you mean {meant}"):
        choose(word, linear=True)


@pytest.mark.parametrize("words", [["--version"], ["solve", "--version"]])
def test_version(words, capsys):
    with pytest.raises(SystemExit) as ending:
        _request(*words)
    assert ending.value.code == 0
    assert capsys.readouterr().out == f"petsc-descent {version('petsc-descent')}\n"


@pytest.mark.parametrize(
    ("words", "scale", "name"),
    [
        (["lecture-2"], 2**0.5, "the right-hand side"),
        (["diagonal", "--entry", "3"], 13**0.5, "the initial residual"),
    ],
)
def test_relative_residual_is_beside_the_absolute_one(words, scale, name, options, capsys):
    options["ksp_max_it"] = 1
    solve.run(_request("solve", *words, "--method", "sdm"))
    found = re.search(f"(\\S+) absolute, (\\S+) relative to {name}", capsys.readouterr().out)
    assert float(found[1]) / float(found[2]) == pytest.approx(scale, rel=2e-3)


def test_a_warning_about_the_input_is_one_line(capsys):
    with warnings.catch_warnings():
        warnings.simplefilter("always")
        errors.show_warnings_as_lines()
        for _ in range(2):
            warnings.warn("curved cells\nare flattened", stacklevel=1)
    assert capsys.readouterr().err == "petsc-descent: warning: curved cells are flattened\n"


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("-options_file absent", "cannot read absent"),
        ("-log_view :absent/log", "cannot write absent/log"),
        ("-malloc_debug maybe", "maybe"),
    ],
)
def test_options_that_petsc_reads_as_it_starts_or_finishes(words, message, tmp_path):
    done = command("solve", "lecture-1", *words.split(), cwd=tmp_path)
    assert done.returncode == 2
    (line,) = done.stderr.splitlines()
    assert message in line


@pytest.fixture(params=["v1", "v2"])
def _group_of_two_gigabytes(request, tmp_path, monkeypatch):
    """The limit is on the parent of this process's group."""
    line, folder, file, unlimited = {
        "v1": ("4:memory:/job/step", "memory/job", "memory.limit_in_bytes", 2**63 - 4096),
        "v2": ("0::/job/step", "job", "memory.max", "max"),
    }[request.param]
    (tmp_path / folder / "step").mkdir(parents=True)
    (tmp_path / folder / "step" / file).write_text(f"{unlimited}\n")
    (tmp_path / folder / file).write_text("2000000000\n")
    (tmp_path / "cgroup").write_text(f"3:cpu:/other\n{line}\n")
    monkeypatch.setattr(_memory, "_PROC", tmp_path)
    monkeypatch.setattr(_memory, "_CGROUPS", tmp_path)


@pytest.mark.usefixtures("_group_of_two_gigabytes")
@pytest.mark.parametrize("words", ["shaw --n 9000", "blur --n 700", "poisson --n 3000"])
def test_a_control_groups_limit_is_respected(words):
    assert _memory.process_memory(ranks_here=4) == 500_000_000
    with pytest.raises(ValueError, match=r"there is 2\.0 GB"):
        make_case(_request("solve", *words.split()))


@pytest.mark.usefixtures("_group_of_two_gigabytes")
def test_an_image_is_refused_from_its_header(tmp_path):
    pytest.importorskip("PIL")
    header = b"IHDR" + struct.pack(">2I5B", 12_000, 12_000, 8, 2, 0, 0, 0)
    chunks = (
        struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
        for chunk in (header, b"IDAT")
    )
    (tmp_path / "a.png").write_bytes(b"\x89PNG\r\n\x1a\n" + b"".join(chunks))
    with pytest.raises(ValueError, match="12000 x 12000 pixels, needs about"):
        make_case(_request("solve", "blur", "--image", tmp_path / "a.png"))


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces these limits")
@pytest.mark.parametrize("flag", ["-v", "-d"])
def test_ulimit_is_respected(flag):
    line = f'ulimit {flag} 3000000; exec "$0" -m petsc_descent solve shaw --n 10000'
    done = launch("bash", "-c", line, sys.executable)
    assert done.returncode == 2
    assert float(re.search(r"there is ([\d.]+) GB", done.stderr)[1]) < 3


@pytest.mark.parametrize(("problem", "shape"), [("shaw", (12,)), ("blur", (12, 12))])
def test_truth_data_and_result_are_drawn(problem, shape, tmp_path):
    pytest.importorskip("matplotlib")
    case = make_case(_request("solve", problem, "--n", 12, "--noise", 0.1))
    picture = case.picture(case.start)
    for drawn, vector in zip(picture, (case.solution, case.rhs, case.start), strict=True):
        np.testing.assert_array_equal(drawn, vector.array_r.reshape(shape))
    plots.draw(tmp_path / "a.svg", "GARM", [1, 0.1], picture)
    assert all(title in (tmp_path / "a.svg").read_text() for title in ("truth", "data", "result"))


@pytest.mark.parametrize("nodes", [3, 4], ids=["through the nodes", "between them"])
def test_a_slice_covers_the_section_once_and_is_exact_for_a_linear_field(nodes):
    mesh = skfem.MeshTet.init_tensor(*(np.linspace(0, side, nodes) for side in (2, 1, 3)))
    cut = middle_slice(mesh.p.T, mesh.t.T, mesh.p.T @ [1, 10, 100])
    assert (cut.axis, cut.level) == (1, 0.5)
    corners = cut.points[cut.triangles]
    assert abs(np.linalg.det(corners[:, 1:] - corners[:, :1])).sum() / 2 == pytest.approx(6)
    np.testing.assert_allclose(cut.values, cut.points @ [1, 100] + 5)


def test_activate_adds_mpis_settings_once_and_deactivate_removes_them(tmp_path):
    script = """
    "$0" -m venv --without-pip venv
    (. "$1"; add_mpi_settings venv; cp venv/bin/activate once; add_mpi_settings venv)
    cmp once venv/bin/activate
    show() {
        echo "${OMPI_ALLOW_RUN_AS_ROOT-no} $OMPI_MCA_rmaps_base_oversubscribe ${OMPI_MCA_btl-no}"
    }
    export OMPI_MCA_rmaps_base_oversubscribe=0
    . venv/bin/activate; . venv/bin/activate; show; deactivate; show
    """
    clean = "env", "-i", f"PATH={os.environ['PATH']}"
    words = "bash", "-euc", script, sys.executable, ROOT / "scripts" / "common.sh"
    done = launch(*clean, *words, cwd=tmp_path)
    assert done.stdout.splitlines() == ["1 0 no", "no 0 no"], done.stderr

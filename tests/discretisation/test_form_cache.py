"""The cache of compiled forms, with one tiny form."""

import errno
import fcntl
import shutil
import tempfile

from mpi4py import MPI

import pytest
import ufl
from dolfinx import fem, mesh
from pytest import approx
from support import python

import sgp_dolfinx as sgp
from sgp_dolfinx.discretisation import form_cache
from sgp_dolfinx.discretisation.compilation import compile_form


@pytest.fixture(autouse=True)
def cold_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))


def length():
    domain = mesh.create_unit_interval(MPI.COMM_SELF, 1)
    return fem.assemble_scalar(compile_form(MPI.COMM_SELF, 1 * ufl.dx(domain=domain)))


def compiler(folder, monkeypatch, script):
    (folder / "cc").write_text(f"#!/bin/sh\n{script}\n")
    (folder / "cc").chmod(0o755)
    monkeypatch.setenv("CC", str(folder / "cc"))


def test_another_node_compiles_the_same_form_meanwhile_with_no_locks(tmp_path, monkeypatch):
    def no_flock(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    def compile_but_be_overtaken(*arguments):
        monkeypatch.setattr(form_cache, "_compile", real_compile)
        real_compile(*arguments)
        assert length() == approx(1)
        winners.extend(path.stat().st_ino for path in tmp_path.rglob("build/*.so"))

    real_compile, winners = form_cache._compile, []
    monkeypatch.setattr(fcntl, "flock", no_flock)
    monkeypatch.setattr(form_cache, "_compile", compile_but_be_overtaken)
    assert length() == approx(1)
    assert [path.stat().st_ino for path in tmp_path.rglob("*.so")] == winners and len(winners) == 1


def test_a_killed_compile_is_done_again_and_warnings_stay_unseen(tmp_path, monkeypatch, capfd):
    compiler(tmp_path, monkeypatch, 'echo "warning: unused variable" >&2; exec cc "$@"')
    length()
    for mark in (*tmp_path.glob("sgp-dolfinx/*/done"), *tmp_path.rglob("*.cached")):
        mark.unlink()
    assert length() == approx(1) and capfd.readouterr() == ("", "")


def test_the_compilers_error_is_passed_on(tmp_path, monkeypatch):
    compiler(tmp_path, monkeypatch, 'echo "fatal error: Python.h: No such file" >&2; exit 1')
    with pytest.raises(sgp.SGPError, match=r"did not compile.*Python\.h: No such file"):
        length()


def test_a_read_only_cache_serves_what_it_has_and_the_rest_goes_elsewhere(tmp_path, monkeypatch):
    length()
    (elsewhere := tmp_path / "tmp").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(elsewhere))
    monkeypatch.setattr("sgp_dolfinx.machine.caches._is_writable", lambda _: False)
    assert length() == approx(1) and not list(elsewhere.rglob("*.so"))
    shutil.rmtree(tmp_path / "sgp-dolfinx")
    assert length() == approx(1) and len(list(elsewhere.rglob("*.so"))) == 1


def test_ranks_with_no_locks_fill_one_cache_at_once(tmp_path):
    script = """
import fcntl
fcntl.flock = lambda *_: None
from mpi4py import MPI
import dolfinx, ufl
from sgp_dolfinx.discretisation.compilation import compile_form
form = 1 * ufl.dx(domain=dolfinx.mesh.create_unit_interval(MPI.COMM_SELF, 1))
MPI.COMM_WORLD.Barrier()
assert dolfinx.fem.assemble_scalar(compile_form(MPI.COMM_SELF, form)) == 1
"""
    assert python("-c", script, ranks=3, environment={"XDG_CACHE_HOME": str(tmp_path)}) == ("", "")
    assert len(list(tmp_path.rglob("*.so"))) == 1

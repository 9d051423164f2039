"""The cache of compiled forms, with one tiny form."""

import errno
import fcntl
import shutil
import tempfile

from mpi4py import MPI

import pytest
import ufl
from dolfinx import mesh
from support import CASES, python

import sgp_dolfinx as sgp
from sgp_dolfinx.discretisation import form_cache
from sgp_dolfinx.discretisation.compilation import compiled_name


@pytest.fixture(autouse=True)
def cold_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))


def integrals():
    """How many the compiled form has, as it is loaded from the cache."""
    name = compiled_name(MPI.COMM_SELF, 1 * ufl.dx(domain=mesh.create_unit_interval(MPI.COMM_SELF, 1)))
    form_cache._loaded.pop(name, None)
    return form_cache.load(name).form_integral_offsets[1]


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
        assert integrals() == 1
        winners.extend(path.stat().st_ino for path in tmp_path.rglob("build/*.so"))

    real_compile, winners = form_cache._compile, []
    monkeypatch.setattr(fcntl, "flock", no_flock)
    monkeypatch.setattr(form_cache, "_compile", compile_but_be_overtaken)
    assert integrals() == 1
    assert [path.stat().st_ino for path in tmp_path.rglob("*.so")] == winners and len(winners) == 1


def test_a_killed_compile_is_done_again_and_warnings_stay_unseen(tmp_path, monkeypatch, capfd):
    compiler(tmp_path, monkeypatch, 'echo "warning: unused variable" >&2; exec cc "$@"')
    integrals()
    for mark in (*tmp_path.glob("sgp-dolfinx/*/done"), *tmp_path.rglob("*.cached")):
        mark.unlink()
    assert integrals() == 1 and capfd.readouterr() == ("", "")


def test_the_compilers_error_is_passed_on(tmp_path, monkeypatch):
    compiler(tmp_path, monkeypatch, 'echo "fatal error: Python.h: No such file" >&2; exit 1')
    with pytest.raises(sgp.SGPError, match=r"did not compile.*Python\.h: No such file"):
        integrals()


def test_a_read_only_cache_serves_what_it_has_and_the_rest_goes_elsewhere(tmp_path, monkeypatch):
    integrals()
    (elsewhere := tmp_path / "tmp").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(elsewhere))
    monkeypatch.setattr("sgp_dolfinx.machine.caches._is_writable", lambda _: False)
    assert integrals() == 1 and not list(elsewhere.rglob("*.so"))
    shutil.rmtree(tmp_path / "sgp-dolfinx")
    assert integrals() == 1 and len(list(elsewhere.rglob("*.so"))) == 1


def test_ranks_with_no_locks_fill_one_cache_at_once(tmp_path):
    script = """
import fcntl
fcntl.flock = lambda *_: None
from mpi4py import MPI
import dolfinx, ufl
from sgp_dolfinx.discretisation import compilation, form_cache
form = 1 * ufl.dx(domain=dolfinx.mesh.create_unit_interval(MPI.COMM_SELF, 1))
MPI.COMM_WORLD.Barrier()
assert form_cache.load(compilation.compiled_name(MPI.COMM_SELF, form)).rank == 0
"""
    assert python("-c", script, ranks=3, environment={"XDG_CACHE_HOME": str(tmp_path)}) == ("", "")
    assert len(list(tmp_path.rglob("*.so"))) == 1


EDITED = """
import sys
import sgp_dolfinx as sgp
from mpi4py import MPI
from sgp_dolfinx.discretisation import terms

class Mine(sgp.Gudmundson):
    def effective_increment(self, material, state):
        return FACTOR * super().effective_increment(material, state)

FACTOR, derived, derive = float(sys.argv[2]), [], terms.WeakForm.__init__
terms.WeakForm.__init__ = lambda *arguments: derived.append(1) or derive(*arguments)
print(sgp.run(sgp.read_case(sys.argv[1]).changed({"theory": Mine(), "mesh.refinement": 0.3})).sigma_p, len(derived))
"""


def test_a_new_process_derives_nothing_unless_the_law_has_changed(monkeypatch):
    monkeypatch.undo()  # a cold cache would only make this slow
    first, again, edited = (python("-c", EDITED, CASES / "weak.toml", factor)[0].split() for factor in (1, 1, 1.5))
    assert again == [first[0], "0"] and edited[0] != first[0]

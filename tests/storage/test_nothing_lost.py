import errno
import os
import shutil
import signal

import numpy as np
import pytest
from pytest import approx
from support import CASES, ROOT, case, command, python

import sgp_dolfinx as sgp
from sgp_dolfinx.files.run_warnings import warnings_of
from sgp_dolfinx.runs import execution

SAMPLES = ROOT / "tests/data/format_1"
# Every rank sends itself the signal in step 7; by then each step has been checkpointed.
SIGNALLED = """
import os, sys, sgp_dolfinx as sgp
from sgp_dolfinx import cli
from sgp_dolfinx.runs import execution
from sgp_dolfinx.runs.report import Report
execution.CHECKPOINT_SECONDS = execution.CHECKPOINT_PAUSE = 0
record = Report.record
def record_then_signal(self):
    record(self)
    if len(self.rows) == 8:
        os.kill(os.getpid(), int(sys.argv[1]))
Report.record = record_then_signal
sys.exit(cli.main(sys.argv[2:]))
"""


def same_curve(result, unbroken):
    assert result.summary["status"] == "complete"
    for name in ("E_e", "Sigma_e", "Ep_e"):
        assert result.curve[name] == approx(unbroken.curve[name], rel=1e-5, abs=1e-9)
    assert result.sigma_p == approx(unbroken.sigma_p, rel=1e-6)


@pytest.mark.parametrize(
    ("number", "before", "after"),
    [(signal.SIGKILL, 2, 1), (signal.SIGTERM, 1, 2), pytest.param(signal.SIGINT, 2, 3, marks=pytest.mark.long)],
)
def test_a_stopped_run_resumes_on_other_ranks(number, before, after, tmp_path):
    arguments = "run", SAMPLES / "case.toml", "--out", tmp_path
    python(
        "-c",
        SIGNALLED,
        int(number),
        *arguments,
        ranks=before,
        status="any failure" if number == signal.SIGKILL else 130,
    )
    partial = sgp.load_result(tmp_path)
    assert partial.summary["status"] == "unfinished" and len(partial.curve["E_e"]) >= 7
    with pytest.raises(sgp.InputError, match="--resume"):
        sgp.run(SAMPLES / "case.toml", tmp_path)
    command(*arguments, "--resume", ranks=after)
    same_curve(sgp.load_result(tmp_path), sgp.run(SAMPLES / "case.toml"))
    assert not (tmp_path / "checkpoint").exists()


def test_a_full_disk_keeps_the_last_checkpoint(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(execution, "CHECKPOINT_SECONDS", 0)
        patch.setattr(execution, "CHECKPOINT_PAUSE", 0)
        with pytest.raises(OSError, match="No space"):
            sgp.run(
                case(), tmp_path, on_step=lambda step: step.row["Ep_e"] > 0.003 and patch.setattr(os, "fsync", full)
            )
    assert not list(tmp_path.rglob(".partial-*"))
    with pytest.raises(sgp.InputError, match=r"interface\.alpha0 was 0\.98"):
        sgp.run(case(interface__alpha0=0.5), tmp_path, resume=True)
    seen = []
    same_curve(sgp.run(case(), tmp_path, resume=True, on_step=seen.append), sgp.run(case()))
    assert seen[0].row["Ep_e"] > 0.003


def test_a_finished_result_is_replaced_only_when_asked(tmp_path):
    first = sgp.run(case(), tmp_path)
    for options in ({}, {"resume": True}):
        with pytest.raises(sgp.InputError, match="holds"):
            sgp.run(case("weak"), tmp_path, **options)
    with pytest.raises(sgp.InputError, match="memory"):
        sgp.run(case(mesh__refinement=1000), tmp_path, overwrite=True)
    stored = sgp.load_result(tmp_path)
    assert stored.summary == first.summary | {"format_version": 1}
    for table in ("curve", "fields", "gradient_profile"):
        np.testing.assert_equal(getattr(stored, table), getattr(first, table))

    def intrude(_):
        with pytest.raises(sgp.InputError, match="another run"):
            sgp.run(case(), tmp_path, overwrite=True)

    assert (
        sgp.run(case("weak"), tmp_path, overwrite=True, on_step=intrude).sigma_p
        == sgp.load_result(tmp_path).sigma_p
        < 1
    )


def test_format_1_opens_and_resumes(tmp_path):
    stored = sgp.load_result(SAMPLES / "result")
    assert stored.fields["stress"].shape[1:] == (3, 3)
    shutil.copytree(SAMPLES / "stopped", tmp_path / "out")
    resumed = sgp.run(SAMPLES / "case.toml", tmp_path / "out", resume=True)
    assert resumed.curve["Sigma_e"][:7] == approx(stored.curve["Sigma_e"][:7])
    assert resumed.summary["final_Sigma_e"] == approx(stored.summary["final_Sigma_e"], rel=1e-4)


@pytest.mark.parametrize("stopped", ["format_1/local/stopped", "format_2/stopped"])
def test_checkpoints_of_local_plasticity_resume(stopped, tmp_path, capsys):
    shutil.copytree(ROOT / "tests/data" / stopped, tmp_path / "out")
    before = sgp.load_result(tmp_path / "out").curve["bore_conjugate_force"]
    resumed = sgp.run(SAMPLES / "local/case.toml", tmp_path / "out", resume=True)
    work = resumed.curve["bore_conjugate_force"]
    assert work[: len(before)] == approx(before)
    assert work[len(before)] == approx(before[-1], rel=0.03)  # it goes on from there, though the elements may change
    assert work[-1] / (0.01 * np.pi) == approx(2 / np.sqrt(3) * np.log(2), rel=1e-3)
    assert any("earlier version" in warning for warning in resumed.summary["warnings"]) == ("_1" in stopped)
    assert "stored without checksums" in capsys.readouterr().err


def test_an_old_checkpoint_that_counts_a_corner_twice_says_so(tmp_path):
    shutil.copytree(SAMPLES / "corner/stopped", tmp_path / "out")
    resumed = sgp.run(SAMPLES / "corner/case.toml", tmp_path / "out", resume=True)
    assert any("a node that two supports hold" in each for each in resumed.summary["warnings"])


def test_a_tolerance_does_not_leave_the_saved_steps_of_a_coarser_result(tmp_path):
    sgp.run(SAMPLES / "corner/case.toml", tmp_path, save_every=2)
    with pytest.raises(sgp.InputError, match="holds saved steps"):
        sgp.run(SAMPLES / "corner/case.toml", tmp_path, resume=True, tolerance=0.01)


def test_local_plasticity_resumes_as_if_unbroken(tmp_path):
    arguments = "run", SAMPLES / "local/case.toml", "--out", tmp_path
    python("-c", SIGNALLED, int(signal.SIGTERM), *arguments, ranks=2, status=130)
    resumed, unbroken = sgp.run(arguments[1], tmp_path, resume=True), sgp.run(arguments[1])
    assert resumed.curve["bore_conjugate_force"] == approx(unbroken.curve["bore_conjugate_force"], rel=1e-6)
    for name, values in unbroken.fields.items():
        assert resumed.fields[name] == approx(values, abs=1e-4 * np.abs(values).max()), name


def test_newer_and_damaged_files_are_refused(tmp_path):
    shutil.copytree(SAMPLES / "stopped", tmp_path, dirs_exist_ok=True)
    next(tmp_path.rglob("rank-0.npz")).write_bytes(b"PK")
    with pytest.raises(sgp.InputError, match="damaged"):
        sgp.run(SAMPLES / "case.toml", tmp_path, resume=True)
    (tmp_path / "summary.json").write_text('{"format_version": 99}')
    with pytest.raises(sgp.InputError, match="newer"):
        sgp.load_result(tmp_path)


def test_ranks_compile_facet_forms_together_on_a_cold_cache(tmp_path):
    script = f"""
import numpy as np, sgp_dolfinx as sgp
from sgp_dolfinx import parallel
from sgp_dolfinx.discretisation.spaces.elements import choose_elements
from sgp_dolfinx.discretisation.terms.loads import Fields, nodal_forces
from sgp_dolfinx.kinematics import KINEMATICS
mesh = sgp.Mesh.read({str(ROOT / "meshes/wire.geo")!r})
fields = Fields(mesh, KINEMATICS["3d"], {{}}, choose_elements(mesh, [], [], [], False), np.empty((0, 2), dtype=int))
forces = nodal_forces(fields, fields.displacement, mesh.local(mesh.sides("top")), np.ones_like)
area = parallel.total(mesh.comm, forces.sum()) / 3
assert abs(area - 3.1416) < 0.01
"""
    python("-c", script, ranks=2, environment={"XDG_CACHE_HOME": str(tmp_path)})
    assert len(list(tmp_path.glob("sgp-dolfinx/*/*.so"))) == 2


def test_an_error_on_one_rank_ends_all():
    script = "import sgp_dolfinx as s; from mpi4py import MPI; "
    script += f"s.run({str(CASES / 'weak.toml')!r}, on_step=lambda _: 1 / (1 - MPI.COMM_WORLD.rank))"
    assert "ZeroDivisionError" in python("-c", script, ranks=2, status="any failure")[1]


def test_a_run_of_the_second_release_resumes_to_that_releases_own_result(tmp_path):
    """It has a follower pressure, a free jump, an interface with history, and energies."""
    sample = ROOT / "tests/data/format_2/layer"
    shutil.copytree(sample / "stopped", tmp_path / "out")
    resumed, stored = sgp.run(sample / "case.toml", tmp_path / "out", resume=True), sgp.load_result(sample / "finished")
    scale = max(np.abs(column).max() for column in stored.curve.values())
    for name, column in stored.curve.items():
        assert resumed.curve[name] == approx(column, rel=1e-5, abs=1e-7 * scale), name
    for name, values in stored.fields.items():
        assert resumed.fields[name] == approx(values, abs=1e-4 * np.abs(values).max()), name
    assert resumed.summary["mesh_error"] >= sgp.load_result(sample / "stopped").summary["mesh_error"] * (1 - 1e-9)
    assert stored.summary["warnings"] == [] and resumed.summary["warning_codes"] == ["long_steps"]  # four fixed ones


def test_a_checkpoint_of_format_3_resumes_along_its_arc(tmp_path):
    sample = ROOT / "tests/data/format_3"
    shutil.copytree(sample / "stopped", tmp_path / "out")
    resumed, whole = sgp.run(sample / "case.toml", tmp_path / "out", resume=True), sgp.run(sample / "case.toml")
    stored = sgp.load_result(sample / "stopped").curve["time"]
    assert resumed.curve["time"][: len(stored)] == approx(stored) and len(resumed.curve["time"]) > len(stored) > 3
    for column in ("load_factor", "mean_plastic_strain", "energy_dissipated"):
        assert resumed.curve[column][-1] == approx(whole.curve[column][-1], rel=0.005)
    assert resumed.summary["mesh_error"] == approx(whole.summary["mesh_error"], rel=0.05)


def test_warnings_that_were_stored_without_codes_get_those_that_are_asked_for():
    texts = [
        "the particles are larger than ℓ; check with --verify, or use --tolerance",
        "this result is not verified, …",
        "…",
    ]
    assert [each.code for each in warnings_of({"warnings": texts})] == ["mesh_in_doubt", "not_verified", ""]

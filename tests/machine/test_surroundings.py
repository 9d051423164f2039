"""Memory limits, launchers and a home folder that cannot be written."""

import os
import tempfile

import pytest
from support import CASES, case, command

import sgp_dolfinx as sgp
from sgp_dolfinx.machine import caches, launcher, memory, processor

JOB = "slurm/uid_1/job_7"


@pytest.mark.parametrize(
    ("groups", "limits", "expected"),
    [
        (f"0::/{JOB}/step_0/task_0", {f"{JOB}/memory.max": 3000, f"{JOB}/step_0/task_0/memory.max": "max"}, 3000),
        (f"0::/{JOB}/step_0", {f"{JOB}/memory.max": 3000, f"{JOB}/step_0/memory.max": 2000, "b/memory.max": 1}, 2000),
        (
            f"5:cpu,cpuacct:/b\n4:memory:/{JOB}/step_0\n0::/",
            {f"memory/{JOB}/memory.limit_in_bytes": 4000, "memory/memory.limit_in_bytes": 2**63 - 4096},
            4000,
        ),
        ("4:memory:/docker/hidden", {"memory/memory.limit_in_bytes": 5000}, 5000),
        ("0::/", {"memory.max": "max"}, None),
        (None, {}, None),
    ],
    ids=["v2", "v2 step", "v1", "container", "no limit", "no /proc"],
)
def test_the_jobs_own_memory_limit(groups, limits, expected, tmp_path):
    files = {f"sys/fs/cgroup/{name}": limit for name, limit in limits.items()}
    for name, text in (files | ({"proc/self/cgroup": groups} if groups else {})).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert memory.node_bytes(tmp_path) == (expected or os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))


@pytest.mark.parametrize(
    ("line", "expected"),
    [("flags\t: sse2 fma avx2 avx512f", ("-mavx2", "-mfma")), ("flags\t: avx fma4", ()), ("Features\t: fp asimd", ())],
)
def test_forms_use_only_the_instructions_that_the_processor_has(line, expected, tmp_path):
    (tmp_path / "cpuinfo").write_text(f"processor\t: 0\n{line}\n")
    assert processor.vector_flags(tmp_path / "cpuinfo") == expected
    assert processor.vector_flags(tmp_path / "missing") == ()


def test_a_case_that_is_too_large_is_refused_before_its_particles_are_placed(monkeypatch):
    monkeypatch.setattr("sgp_dolfinx.case.spheres.place", lambda *_: pytest.fail("they are being placed"))
    monkeypatch.setattr("sgp_dolfinx.solver.capacity._node_bytes", lambda: 64e9)
    with pytest.raises(sgp.InputError, match="GB of memory"):
        sgp.run(case(cell__shape="box", cell__faces="periodic", cell__random={"count": 10_000}))


@pytest.mark.parametrize(
    ("variables", "ranks", "warned"),
    [
        ({"SLURM_NTASKS": "4"}, 1, True),
        ({"SLURM_NTASKS": "4"}, 4, False),
        ({"SLURM_NTASKS": "4", "SLURM_STEP_NUM_TASKS": "1"}, 1, False),
        ({"SLURM_NTASKS": "4", "PMI_SIZE": "1"}, 1, False),
        ({"OMPI_COMM_WORLD_SIZE": "2"}, 1, True),
        ({"SLURM_NTASKS": ""}, 1, False),
        ({}, 1, False),
    ],
)
def test_lone_copies_are_noticed(variables, ranks, warned, monkeypatch):
    monkeypatch.setattr(os, "environ", variables)
    assert bool(launcher.lone_rank_warning(ranks)) == warned


def test_a_lone_copy_with_an_unusable_home_runs_and_warns_once(tmp_path):
    (tmp_path / "file").touch()
    # The stand-in starts with the forms that are compiled already, to save time.
    (stand_in := tmp_path / f"sgp-dolfinx-{os.getuid()}").mkdir(mode=0o700)
    (stand_in / "forms").symlink_to(caches.writable_form_cache())
    home = tmp_path / "file/home"
    places = {"HOME": home, "XDG_CACHE_HOME": home / ".cache", "XDG_CONFIG_HOME": home / ".config", "TMPDIR": tmp_path}
    environment = {name: str(place) for name, place in places.items()} | {"SLURM_NTASKS": "4"}
    _, err = command("run", CASES / "strong.toml", "--out", tmp_path / "out", "--quiet", environment=environment)
    assert err.startswith("warning: SLURM_NTASKS is 4, but MPI sees one rank") and err.count("\n") == 1
    assert (tmp_path / "out/curve.png").exists()


def test_a_stand_in_that_others_can_write_to_is_not_used(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    (shared := tmp_path / f"sgp-dolfinx-{os.getuid()}").mkdir()
    shared.chmod(0o777)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "file"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    assert caches.writable_form_cache().parent.parent == tmp_path and caches.writable_form_cache().parent != shared

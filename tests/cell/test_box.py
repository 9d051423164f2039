import numpy as np
import pytest
from pytest import approx
from robustness import random_case
from support import CASES, case, command

import sgp_dolfinx as sgp
from sgp_dolfinx.case import spheres
from sgp_dolfinx.solver import capacity

LISTED = {
    "cell__shape": "box",
    "cell__volume_fraction": None,
    "cell__spacing_ratio": None,
    "cell__size": [0.1, 0.1, 0.1],
}


@pytest.mark.parametrize("name", ["strong", "stiff", "hardening", "micro_hard"])
def test_one_particle_in_a_box_is_the_axisymmetric_cell(name):
    assert sgp.run(case(name, cell__shape="box")).sigma_p == approx(sgp.run(case(name)).sigma_p, rel=0.01)


@pytest.mark.parametrize(("solver", "faces"), [("direct", "flat"), ("iterative", "flat"), ("iterative", "periodic")])
def test_two_ranks_and_the_iterative_solver_equal_serial_mumps(solver, faces, tmp_path):
    text = (CASES / "stiff.toml").read_text().replace(
        "[cell]", f'[cell]\nshape = "box"\nfaces = "{faces}"'
    ) + "[mesh]\nrefinement = 0.7\n"
    (tmp_path / "direct.toml").write_text(text)
    (tmp_path / "case.toml").write_text(text + f'[numerics]\nlinear_solver = "{solver}"\n')
    command("run", tmp_path / "case.toml", "--out", tmp_path / "out", ranks=2)
    ours, serial = sgp.load_result(tmp_path / "out").summary, sgp.run(tmp_path / "direct.toml").summary
    assert ours["linear_solver"] == solver
    assert [ours[k] for k in ("final_Sigma_e", "sigma_p")] == approx(
        [serial[k] for k in ("final_Sigma_e", "sigma_p")], rel=1e-6
    )


def test_the_iterative_solver_copes_with_thin_layers_and_rigid_zones():
    hard = random_case(12).changed({"cell.shape": "box"})  # micro-hard, with a stiff particle in a tall cell
    direct, iterative = (sgp.run(hard.changed({"numerics.linear_solver": name})) for name in ("direct", "iterative"))
    assert iterative.sigma_p == approx(direct.sigma_p, rel=1e-5)


def test_mumps_takes_over_from_a_failing_iterative_solver_unless_that_was_asked_for(monkeypatch):
    box = case(cell__shape="box", mesh__refinement=0.7)
    direct, starved = sgp.run(box), box.changed({"numerics.petsc_options": {"ksp_max_it": 2}})
    monkeypatch.setattr(capacity, "ITERATIVE_FROM", 0)
    assert sgp.run(box).summary["linear_solver"] == "iterative"
    rescued = sgp.run(starved)
    assert rescued.summary["linear_solver"] == "direct" and rescued.sigma_p == approx(direct.sigma_p, rel=1e-6)
    with pytest.raises(sgp.ConvergenceError, match="the iterative solver failed"):
        sgp.run(starved.changed({"numerics.linear_solver": "iterative"}))


def test_periodic_shear_does_not_depend_on_where_the_faces_cut():
    def shear(center):
        loading = {"kind": "mixed", "strains": {"xy": 0.015}}
        particles = [{"center": center, "radius": 0.02, "alpha0": 0.4, "shear_modulus_ratio": 5}]
        return sgp.run(
            case(**LISTED, cell__faces="periodic", cell__particles=particles, loading=loading, mesh__refinement=0.7)
        )

    inside, crossing = shear([0.05, 0.05, 0.05]), shear([0.006, 0.09, 0.04])
    assert crossing.curve["Sigma_xy"][-1] == approx(inside.curve["Sigma_xy"][-1], rel=0.003)
    assert inside.curve["Sigma_e"][-1] == approx(np.sqrt(3) * inside.curve["Sigma_xy"][-1], rel=1e-5)
    assert inside.summary["yield_stress"] == approx(
        sgp.predict(
            case(
                **LISTED,
                cell__particles=[{"center": [0.05] * 3, "radius": 0.02, "alpha0": 0.4, "shear_modulus_ratio": 5}],
            )
        )["mismatch_yield_stress"],
        rel=0.01,
    )


def test_mixed_control_of_the_normal_components():
    loading = {"kind": "mixed", "strains": {"xx": 0.001}, "stresses": {"zz": 1.0}}
    curve = sgp.run(case(cell__shape="box", loading=loading)).curve
    assert [curve[k][-1] for k in ("E_xx", "Sigma_yy", "Sigma_zz")] == approx([0.001, 0, 1], abs=1e-6)
    assert curve["Sigma_xx"][-1] == approx(
        500 * 0.001 + 0.3, rel=0.02
    )  # Hooke's law, but for the interface's small give


def test_particles_from_a_table_add_up_by_area_and_strength(tmp_path):
    (tmp_path / "p.csv").write_text(
        "X (µm);Y (µm);Z (µm);Diameter (µm);alpha0\n0;0;0;0,05;0,3\n0,1;0,1;0,1;0,07;\n", encoding="cp1252"
    )
    result = sgp.run(case(**LISTED, cell__particles=tmp_path / "p.csv", interface__alpha0=0.8))
    f = np.pi / 6 * (0.025**3 + 0.035**3) / 0.001
    assert result.sigma_p == approx(np.pi / 2 * (0.3 * 0.025**2 + 0.8 * 0.035**2) / 0.001 / (1 - f), rel=0.01)
    assert len(sgp.plot_field(result, z=0.01).axes[0].collections) == 2


@pytest.mark.parametrize("faces", ["flat", "periodic"])
def test_random_arrangements_keep_their_promises(faces):
    def layout(seed):
        return case(
            cell__shape="box",
            cell__faces=faces,
            cell__volume_fraction=0.1,
            cell__random={"count": 20, "seed": seed, "spread": 0.2},
        ).layout

    one = layout(1)
    assert one.particles == layout(1).particles != layout(2).particles
    assert one.volume_fraction == approx(0.1)
    assert spheres.gaps(one.size, one.centers, one.radii, one.periodic)[0].min() >= 0.3 * one.radii.mean()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            LISTED
            | {"cell__particles": [{"center": [0.04] * 3, "radius": 0.02}, {"center": [0.06] * 3, "radius": 0.02}]},
            "1 and 2 overlap",
        ),
        (LISTED | {"cell__particles": [{"center": [0.01] * 3, "radius": 0.02}]}, "does not fit"),
        ({"cell__shape": "box", "cell__volume_fraction": 0.5, "cell__random": {"count": 30}}, "cannot be reached"),
        ({"cell__shape": "box", "loading": {"kind": "mixed", "strains": {"xy": 0.01}}}, "must be 'periodic'"),
        ({"cell__shape": "box", "mesh__refinement": 200}, "GB of memory"),
    ],
)
def test_an_impossible_box_is_refused(changes, message):
    with pytest.raises(sgp.InputError, match=message):
        sgp.run(case(**changes))

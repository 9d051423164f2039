"""Local plasticity and incompressibility, against exact solutions."""

import numpy as np
import pytest
import ufl
from problems import QUADRILATERALS, metal, notch, polygon, punch, punch_conditions, punch_outline, scripted, slab
from pytest import approx
from support import MESHES, case, command

import sgp_dolfinx as sgp
from sgp_dolfinx.discretisation.body import Body

PRANDTL = (2 + np.pi) / np.sqrt(3)  # for the deep double notch and for the flat punch
CYLINDER = 2 / np.sqrt(3) * np.log(2)  # the limit pressure at b/a = 2
SHAPES = ["triangle", "quadrilateral", "tetrahedron", "hexahedron"]


def ring(shape, h=0.34):
    """A quarter of a ring of radii 1 and 2; in 3D, one unit long."""
    script = f"""Point(1) = {{0, 0, 0}}; Point(2) = {{1, 0, 0}}; Point(3) = {{2, 0, 0}}; Point(4) = {{0, 2, 0}};
        Point(5) = {{0, 1, 0}}; Line(1) = {{2, 3}}; Circle(2) = {{3, 1, 4}}; Line(3) = {{4, 5}};
        Circle(4) = {{5, 1, 2}}; Curve Loop(1) = {{1:4}}; Plane Surface(1) = {{1}}; MeshSize{{2:5}} = {h};"""
    script += QUADRILATERALS * (shape in ("quadrilateral", "hexahedron"))
    if not shape.endswith("hedron"):
        return scripted(
            script + 'Physical Surface("body") = 1; Physical Curve("cuts") = {1, 3}; Physical Curve("bore") = 4;'
        )
    script += "e[] = Extrude {0, 0, 1} {Surface{1};" + "Layers{2}; Recombine;" * (shape == "hexahedron") + "};"
    script += 'Physical Volume("body") = e[1]; Physical Surface("cuts") = {1, e[0], e[2], e[4]};'
    return scripted(script + 'Physical Surface("bore") = e[5];')


def on_ring(mesh, material, load, kinematics=None):
    kinematics = kinematics or ("3d" if mesh.dim == 3 else "plane_strain")
    conditions = [sgp.Symmetry(boundary="cuts"), load]
    return sgp.Problem(mesh, kinematics=kinematics, regions={"body": material}, conditions=conditions)


def expansion(dim, amount=0.05):
    return sgp.Displacement(boundary="bore", x=(0, amount, 0, 0)[: dim + 1], y=(0, 0, amount, 0)[: dim + 1])


def plateau(result, column):
    """The load at the end, which must be that at three quarters of the way."""
    earlier, last = np.interp([0.75, 1], result.curve["time"], result.curve[column])
    assert last == approx(earlier, rel=5e-4)
    return abs(last)


def check_plastic_zone(fields, yield_strain, nodes=slice(None)):
    von_mises, accumulated = fields["von_mises_stress"][nodes], fields["accumulated_plastic_strain"][nodes]
    assert von_mises.max() < 1.001 and accumulated.min() >= 0
    # Beside a slip band, a node's strain comes from the band and its stress also from the material that has unloaded.
    flowing = von_mises[accumulated > 10 * yield_strain]
    assert len(flowing) > 100 and np.mean(flowing > 0.98) > 0.95


@pytest.mark.parametrize("quadrilaterals", [False, True])
def test_the_notched_bar_levels_off_at_its_limit_load(quadrilaterals):
    result = notch(0)(0.1, quadrilaterals).solve()
    assert plateau(result, "top_force_y") / 0.5 == approx(PRANDTL, rel=0.025)
    check_plastic_zone(result.fields, 450 / 200e3)


@pytest.mark.parametrize("quadrilaterals", [False, True])
def test_the_punch_levels_off_at_prandtls_load_in_few_iterations(quadrilaterals):
    result = punch(0, depth=0.2)(0.2, quadrilaterals).solve()
    assert plateau(result, "punch_force_y") == approx(PRANDTL, rel=0.015)
    assert result.summary["newton_iterations"] <= 200
    check_plastic_zone(result.fields, 0.001)


def test_the_matrix_of_a_cell_stays_on_its_yield_surface():
    local = case("stiff", theory__kind="j2", interface__kind="micro_free", loading__strain=0.05)
    fields = sgp.run(local).fields
    matrix = np.unique(fields["cells"][fields["effective_plastic_strain"][fields["cells"]].any(axis=1)])
    check_plastic_zone(fields, 0.002, matrix)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_limit_pressure_of_a_thick_cylinder(shape):
    mesh = ring(shape, 0.5)
    result = on_ring(mesh, metal(0), expansion(mesh.dim)).solve()
    assert plateau(result, "bore_conjugate_force") / (0.05 * np.pi / 2) == approx(CYLINDER, rel=0.002)
    assert result.fields["von_mises_stress"] == approx(1, abs=1e-4)


def test_the_iterative_solver_reaches_a_limit_load():
    result = on_ring(ring("tetrahedron", 0.7), metal(0), expansion(3, 0.01))
    direct, iterative = (result.solve(numerics=sgp.Numerics(linear_solver=s)) for s in ("direct", "iterative"))
    assert iterative.curve["bore_conjugate_force"][-1] == approx(direct.curve["bore_conjugate_force"][-1], rel=1e-5)


@pytest.mark.parametrize("shape", SHAPES[:2])
def test_the_limit_pressure_of_a_hollow_sphere(shape):
    load = sgp.Displacement(boundary="bore", r=(0, 0.05, 0), z=(0, 0, 0.05))
    result = on_ring(ring(shape), metal(0), load, "axisymmetric").solve()
    assert plateau(result, "bore_conjugate_force") / (0.05 * 2 * np.pi) == approx(2 * np.log(2), rel=5e-4)


def test_a_round_punch_levels_off_alike_on_both_cell_types():
    loads = []
    for quadrilaterals in (False, True):
        mesh = polygon(*punch_outline(0.4, 20), quadrilaterals)
        conditions = punch_conditions(0.15, "rz")
        result = sgp.Problem(mesh, kinematics="axisymmetric", regions={"body": metal(0)}, conditions=conditions).solve()
        loads.append(plateau(result, "punch_force_z") / np.pi)
    assert loads[0] == approx(loads[1], rel=0.01)
    assert 5.69 / 2 < loads[0] < 5.69 / np.sqrt(3)  # Shield's load for the inner and the outer Tresca surface


@pytest.mark.parametrize("length", [0, 0.3])
@pytest.mark.parametrize(("shape", "scatter"), list(zip(SHAPES, [0.01, 0.01, 0.04, 0.01], strict=True)))
def test_a_nearly_incompressible_cylinder_has_a_uniform_mean_stress(shape, scatter, length):
    problem = on_ring(ring(shape), metal(length, poisson_ratio=0.4999), sgp.Pressure(boundary="bore", pressure=0.1))
    fields = problem.solve(numerics=sgp.Numerics(steps=1)).fields
    mean = np.trace(fields["stress"], axis1=1, axis2=2) / 3 / (2 * 1.4999 * 0.1 / 9)  # over Lamé's
    assert np.sqrt(np.mean((mean - 1) ** 2)) < scatter and np.abs(mean - 1).max() < 4 * scatter
    radius, moved = (np.linalg.norm(fields[name][:, :2], axis=1) for name in ("points", "displacement"))
    assert np.mean(moved / (1.4999 * 0.1 / 3000 * (0.0002 * radius + 4 / radius))) == approx(1, rel=0.003)


@pytest.mark.parametrize("quadrilaterals", [False, True])
def test_pure_bending_stays_exact_on_a_distorted_mesh(quadrilaterals):
    mesh = polygon([(0, -1, 2), (5, -1, 0.8), (5, 1, 3), (0, 1, 1)], {"ends": "2, 4"}, quadrilaterals)
    k, ratio = 1e-4, 0.3 / 0.7
    bend = sgp.Displacement(
        boundary="ends", x=lambda x: k * x[0] * x[1], y=lambda x: -k / 2 * (x[0] ** 2 + ratio * x[1] ** 2)
    )
    fields = sgp.Problem(mesh, kinematics="plane_strain", regions={"body": metal(0)}, conditions=[bend]).solve().fields
    assert fields["stress"][:, 0, 0] == approx(1000 / 0.91 * k * fields["points"][:, 1], abs=1e-5)


class Hill(sgp.J2):
    """A user's local theory, with a back stress, and twice the strength in shear."""

    modulus: float = 0.0

    def effective_increment(self, material, state):
        d = state.increment.plastic_strain
        return sgp.root(2 / 3 * (ufl.inner(d, d) + 6 * d[0, 1] ** 2))

    def potential(self, material, state):
        e = state.new.plastic_strain
        return super().potential(material, state) + self.modulus / 3 * ufl.inner(e, e)


class OwnGradient(sgp.J2):
    """It differentiates εp itself."""

    def virtual_work(self, material, state, virtual):
        g, virtual_g = (ufl.grad(variables.plastic_strain) for variables in (state.new, virtual))
        return material.shear_modulus * material.length_scale**2 * ufl.inner(g, virtual_g)


class GradientInHistory(sgp.J2):
    def update(self, material, state):
        g = state.new.plastic_strain_gradient
        return {"accumulated_plastic_strain": sgp.root(ufl.inner(g, g))}


@pytest.mark.parametrize(
    ("length", "theory", "wall", "pointwise"),
    [
        (1, sgp.J2(), None, {"plastic_strain"}),
        (0, sgp.Gudmundson(), None, {"plastic_strain"}),
        (1e-9, sgp.Gudmundson(), None, set()),
        (0, sgp.Gudmundson(energetic_length=1), None, set()),
        (1, sgp.FleckWillis(length_1=0, length_2=0, length_3=0), None, {"plastic_strain"}),
        (0, sgp.FleckWillis(length_1=0, length_2=1, length_3=0), None, set()),
        (1, sgp.Aifantis(), sgp.MicroHard(), {"plastic_strain"}),
        (1, sgp.Aifantis(), sgp.EnergeticInterface(alpha0=0.5), {"plastic_strain"}),
        (1, sgp.Micromorphic(coupling_modulus=9), sgp.JumpInterface(alpha0=0.5), {"plastic_strain"}),
        (0, sgp.Aifantis(), None, {"plastic_strain", "smoothed_plastic_strain"}),
        (1, Hill(), None, {"plastic_strain"}),
        (0, OwnGradient(), None, set()),
        (0, GradientInHistory(), None, set()),
    ],
)
def test_the_forms_tell_which_fields_are_local(length, theory, wall, pointwise):
    mesh, walls = sgp.Mesh.read(MESHES / "layer.geo"), {"top": wall} if wall else {}
    body = Body(mesh, "plane_strain", {"layer": metal(length, theory=theory)}, walls, [])
    assert list(body.elements.pointwise.values()) == [pointwise]


@pytest.mark.parametrize("theory", [sgp.Gudmundson(), sgp.Aifantis()], ids=["gudmundson", "aifantis"])
def test_theories_without_their_length_do_not_lock(theory):
    result = on_ring(ring("triangle"), metal(0, theory=theory), expansion(2)).solve()
    assert plateau(result, "bore_conjugate_force") / (0.05 * np.pi / 2) == approx(CYLINDER, rel=1e-4)


@pytest.mark.parametrize("length", [0, 0.2])
def test_a_theory_may_take_gradients_itself(length):
    own = slab(length, theory=OwnGradient())(0.25, True).solve()
    shipped = slab(0, theory=sgp.Gudmundson(energetic_length=length or 1e-9))(0.25, True).solve()
    assert own.curve["face_force_x"][-1] == approx(shipped.curve["face_force_x"][-1], rel=1e-5)


class StrainGradient(sgp.J2):
    def potential(self, material, state):
        g = ufl.grad(state.new.strain)
        return super().potential(material, state) + material.shear_modulus * ufl.inner(g, g)


@pytest.mark.parametrize(
    ("theory", "kinematics", "words"),
    [
        (OwnGradient(), "axisymmetric", ["leaves out the hoop terms"]),
        (OwnGradient(), "plane_strain", []),
        (StrainGradient(), "plane_strain", ["fades as the mesh is refined"]),
    ],
)
def test_gradients_that_a_theory_cannot_take_itself_warn(theory, kinematics, words):
    regions, held = {"layer": metal(0.2, theory=theory)}, [sgp.Symmetry(boundary=["left", "bottom"])]
    pull = sgp.Displacement(boundary="top", normal=1e-4)
    mesh = sgp.Mesh.read(MESHES / "layer.geo")
    warnings = (
        sgp.Problem(mesh, kinematics=kinematics, regions=regions, conditions=[*held, pull]).solve().summary["warnings"]
    )
    found = [each for each in warnings if each.startswith(type(theory).__name__)]
    assert len(found) == len(words) and all(part in each for part, each in zip(words, found, strict=True))


def test_an_interface_with_no_strength_leaves_a_users_theory_local():
    problem = sgp.Problem(
        ring("triangle"),
        kinematics="plane_strain",
        regions={"body": metal(0, theory=sgp.Aifantis())},
        interfaces={"bore": sgp.EnergeticInterface(alpha0=0.5)},
        conditions=[sgp.Symmetry(boundary="cuts"), expansion(2)],
    )
    result = problem.solve()
    assert plateau(result, "bore_conjugate_force") / (0.05 * np.pi / 2) == approx(CYLINDER, rel=1e-4)
    assert "no gradient enters the theory beside 'bore'" in result.summary["warnings"][0]


def test_a_users_anisotropic_theory_shears_back_and_forth():
    with_walls = slab(0, theory=Hill(modulus=30))(0.5, False).solve([1, -1])
    assert ["no gradient enters" in warning for warning in with_walls.summary["warnings"]] == [True]
    shear_modulus, yield_stress, slope = 1000 / 2.6, 2 / np.sqrt(3), 10  # τ = τ0 + (C/3) γp
    stress = (yield_stress + slope * 0.03) / (1 + slope / shear_modulus)
    ends = np.interp([1, 3], with_walls.curve["time"], with_walls.curve["face_force_x"] / 0.1)
    assert ends == approx([stress, -stress], rel=1e-5)


def test_an_anisotropic_theory_levels_off_where_its_stress_turns():
    result = on_ring(ring("quadrilateral"), metal(0, theory=Hill()), expansion(2, 0.15)).solve()
    assert CYLINDER < plateau(result, "bore_conjugate_force") / (0.15 * np.pi / 2) < 2 * CYLINDER


@pytest.mark.parametrize("ranks", [2, pytest.param(3, marks=pytest.mark.long)])
def test_local_and_gradient_regions_give_one_answer_on_any_ranks(ranks, tmp_path):
    text = (MESHES / "bicrystal.toml").read_text().replace("bicrystal.geo", str(MESHES / "bicrystal.geo"))
    text = text[: text.index("[interfaces")] + text[text.index("[[cond") :]
    text += '[[conditions]]\nkind = "displacement"\nboundary = "top"\nx = 0\n'
    (tmp_path / "case.toml").write_text(
        text.replace("yield_stress = 200", 'yield_stress = 200\ntheory = { kind = "j2" }')
    )
    command("run", tmp_path / "case.toml", "--out", tmp_path / "out", ranks=ranks)
    serial, parallel = sgp.run(tmp_path / "case.toml"), sgp.load_result(tmp_path / "out")
    assert parallel.curve["top_force_y"] == approx(serial.curve["top_force_y"], rel=1e-6)
    assert parallel.summary["mesh_error"] == approx(serial.summary["mesh_error"], rel=1e-3)
    for name, values in serial.fields.items():
        assert parallel.fields[name] == approx(values, abs=1e-3 * np.abs(values).max()), name

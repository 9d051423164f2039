"""For every kind of field: gradients, and what mirror planes and the axis hold."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import mesh
from grids import grid, ticks
from pytest import approx
from support import metal

import sgp_dolfinx as sgp
from sgp_dolfinx.field_kinds import field_kind
from sgp_dolfinx.kinematics import Axisymmetric

KINDS = ["scalar", 2, "vector", "symmetric", "deviatoric", "skew", "traceless", "tensor"]
FEW = sgp.Numerics(steps=1, adaptive=False)


class Followers(sgp.Theory):
    """Linear. A field of each kind follows something that has all its components, and its gradient costs energy.

    Those leaders are made of the position and the y axis, so they have the body's symmetries. They do not couple the
    fields, since each coupled pair would add two forms to compile.
    """

    fields = {str(kind): kind for kind in KINDS}

    def compose_plastic_strain(self, material, fields):
        return fields["deviatoric"]

    def potential(self, material, state):
        new, x, axis = state.new, state.position, ufl.as_vector([0, 1, 0])
        tensor = ufl.outer(x + axis, x + 2 * axis) + x[1] * ufl.Identity(3)
        leaders = {"scalar": ufl.dot(x, x), "2": ufl.as_vector([x[1], ufl.dot(x, x)]), "vector": x + axis}
        energy = material.elastic_energy(new.strain - new.plastic_strain)
        for name, field in new.fields.items():
            gap, gradient = field - 0.01 * leaders.get(name, tensor), new.field_gradients[name]
            energy += 100 * ufl.inner(gap, gap) + 10 * ufl.inner(gradient, gradient)
        return energy


def indented(body, material, kinematics, mirrors=()):
    """A bump is pressed into the top, which is y = 1."""

    def bump(x):
        return -0.02 * np.exp(-2 * (x[0] ** 2 + (x[2] ** 2 if len(x) == 3 else 0)))

    axial = "z" if kinematics == "axisymmetric" else "y"
    conditions = [sgp.Hold(boundary="y0", field="displacement"), sgp.Displacement(boundary="y1", **{axial: bump})]
    conditions += [sgp.Symmetry(boundary=name) for name in mirrors]
    return sgp.Problem(body, kinematics=kinematics, regions={"*": material}, conditions=conditions).solve(numerics=FEW)


def at(result, name, point):
    distances = np.linalg.norm(result.fields["points"] - point, axis=1)
    assert distances.min() < 1e-9
    return result.fields[name][distances.argmin()]


DOUBLE_SLIP = sgp.GurtinCrystal(systems=[((1, 2), (-2, 1)), ((1, -2), (2, 1))])


@pytest.mark.parametrize("theory", [Followers(), DOUBLE_SLIP], ids=["tensors", "slips"])
def test_a_half_model_equals_the_full_one(theory):
    material = metal(theory=theory, length_scale=0.2, hardening=sgp.LinearHardening(modulus=20))
    full = indented(grid(ticks(6, -1), ticks(3)), material, "plane_strain")
    half = indented(grid(ticks(3), ticks(3)), material, "plane_strain", ["x0"])
    assert 2 * half.curve["y1_conjugate_force"][-1] == approx(full.curve["y1_conjugate_force"][-1], rel=1e-6)
    for name in theory.fields:
        for point in ((0, 2 / 3, 0), (1 / 3, 1, 0)):
            size = np.abs(full.fields[name]).max()
            assert at(half, name, point) == approx(at(full, name, point), abs=1e-4 * size) and size > 1e-6
    assert not any("mirror" in warning for warning in half.summary["warnings"])


def test_a_tensor_that_is_built_of_scalars_warns_on_a_mirror_plane():
    class Scalars(sgp.J2):
        fields = ("shear",)

        def potential(self, material, state):
            gap = state.new.plastic_strain[0, 1] - state.new.fields["shear"]
            return super().potential(material, state) + 100 * gap**2

    result = indented(grid(ticks(2), ticks(2)), metal(theory=Scalars()), "plane_strain", ["x0"])
    assert any("mirror image in the plane 'x0'" in warning for warning in result.summary["warnings"])


def quarter_cylinder(cells, around):
    """With a thin bore, about the y axis: x0 is the bore, and z0 and z1 are the cuts."""

    def wrapped(points):
        r, y, angle = points.T
        return np.column_stack([r * np.sin(np.pi / 2 - angle), y, r * np.sin(angle)])

    return grid(ticks(cells, 0.3), ticks(cells), ticks(around, 0, np.pi / 2), warp=wrapped)


def cylindrical_axes(x):
    r = np.hypot(x[0], x[2])
    return [[x[0] / r, 0, -x[2] / r], [0, 1, 0], [x[2] / r, 0, x[0] / r]]


@pytest.mark.parametrize(
    "theory", [pytest.param(Followers(), marks=pytest.mark.long), DOUBLE_SLIP], ids=["tensors", "slips"]
)
def test_an_axisymmetric_model_equals_the_solid(theory):
    keys = {"theory": theory, "length_scale": 0.2, "hardening": sgp.LinearHardening(modulus=20)}
    section = indented(grid(ticks(2, 0.3), ticks(2)), metal(**keys), "axisymmetric")
    solid = indented(quarter_cylinder(2, 12), metal(**keys, orientation=cylindrical_axes), "3d", ["z0", "z1"])
    assert 4 * solid.curve["y1_conjugate_force"][-1] == approx(section.curve["y1_conjugate_force"][-1], rel=0.005)
    for name in theory.fields:
        size = np.abs(section.fields[name]).max()
        assert at(solid, name, (0.65, 0.5, 0)) == approx(at(section, name, (0.65, 0.5, 0)), abs=0.02 * size)


@pytest.mark.parametrize("name", KINDS)
def test_the_axisymmetric_gradient_agrees_with_a_cartesian_one(name):
    kinematics = Axisymmetric()
    kind = kinematics.stored(field_kind(name))

    def components(r, z):
        return [r ** (k + 1) - k * z * r + z**2 for k in range(kind.width)]

    def in_axes(tensor, axes, count):
        for k in range(tensor.ndim - count, tensor.ndim):
            tensor = np.moveaxis(np.tensordot(tensor, axes, ([k], [1])), -1, k)
        return tensor

    def cartesian(point):
        axes = np.array(cylindrical_axes(point))
        return in_axes(kind.values(components(np.hypot(point[0], point[2]), point[1])), axes, kind.rank)

    domain = mesh.create_rectangle(MPI.COMM_SELF, [(0.4, 0.1), (1.0, 0.9)], (1, 1), mesh.CellType.quadrilateral)
    x = ufl.SpatialCoordinate(domain)
    gradient = kinematics.gradient(kind, ufl.as_vector(components(x[0], x[1])), x)
    ours = [
        float(ufl.algorithms.expand_derivatives(gradient[index])((0.7, 0.5)))
        for index in np.ndindex(gradient.ufl_shape)
    ]
    point = np.array([0.7 * np.cos(0.6), 0.5, 0.7 * np.sin(0.6)])
    differences = np.stack([cartesian(point + d) - cartesian(point - d) for d in 1e-6 * np.eye(3)], axis=-1) / 2e-6
    assert ours == approx(in_axes(differences, np.array(cylindrical_axes(point)).T, kind.rank + 1).ravel(), abs=1e-8)


def test_the_curl_of_a_vector_and_of_a_tensor():
    permutation = np.cross(np.eye(3)[:, None], np.eye(3))  # e_ikl
    of_tensor = np.random.default_rng(0).normal(size=(3, 3, 3))
    for gradient, rule in ((of_tensor[0], "ikl,lk->i"), (of_tensor, "ikl,jlk->ij")):
        curl = sgp.curl(ufl.as_tensor(gradient.tolist()))
        ours = [float(curl[index]) for index in np.ndindex(curl.ufl_shape)]
        assert ours == approx(np.einsum(rule, permutation, gradient).ravel())


def test_on_the_axis_each_field_is_the_same_in_all_directions():
    result, turn = (
        indented(grid(ticks(3), ticks(3)), metal(theory=Followers()), "axisymmetric"),
        np.array(cylindrical_axes((3, 0, 4))),
    )
    for name in ("vector", "symmetric", "deviatoric", "traceless", "tensor"):
        value = at(result, name, (0, 2 / 3, 0))
        assert (turn @ value if name == "vector" else turn @ value @ turn.T) == approx(value, abs=1e-12) and value.any()
    assert at(result, "skew", (0, 2 / 3, 0)) == approx(0, abs=1e-15)


class Fibred(sgp.J2):
    def potential(self, material, state):
        fibre = material.rotated((1, 0, 0))
        return super().potential(material, state) + 100 * ufl.dot(fibre, state.new.strain * fibre) ** 2


@pytest.mark.parametrize(
    ("keys", "kinematics", "warning"),
    [
        ({"theory": DOUBLE_SLIP, "orientation": 20}, "plane_strain", "mirror image in the plane 'x0'"),
        ({"theory": DOUBLE_SLIP}, "axisymmetric", "directions about the axis"),
        ({"theory": Fibred(), "orientation": 20}, "plane_strain", "mirror image in the plane 'x0'"),
        ({"theory": Fibred(), "orientation": (0, 30, 90)}, "plane_strain", "would warp"),
        ({"theory": Fibred(), "orientation": 90}, "axisymmetric", None),
    ],
    ids=range(5),
)
def test_a_material_that_breaks_an_assumed_symmetry_warns(keys, kinematics, warning):
    result = indented(
        grid(ticks(2), ticks(2)), metal(**keys, hardening=sgp.LinearHardening(modulus=20)), kinematics, ["x0"]
    )
    found = [words for words in result.summary["warnings"] if words.startswith("the material of")]
    assert len(found) == bool(warning) and all(warning in words for words in found)

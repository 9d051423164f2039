"""A mistake in a law ends in a message with the user's line and the remedy. The comment `# here` marks that line."""

import inspect
import math

import numpy as np
import pytest
import ufl
from grids import ticks
from layers import HARDENING, ONE_STEP, TAU0, G, H, layer, plastic_shift
from own_laws import Kinematic
from pytest import approx
from support import metal
from ufl import inner

import sgp_dolfinx as sgp

MISTAKES = []


def sheared(theory, **keys):
    material = metal(theory=theory, **{"hardening": HARDENING} | keys)
    return layer(ticks(2), material, stress=1).solve(numerics=ONE_STEP)


def ends_in(remedy):
    def listed(mistake):
        MISTAKES.append(pytest.param(mistake, remedy, id=mistake.__name__))
        return mistake

    return listed


@ends_in("has no factor from `virtual`, so it would be lost")
def state_in_place_of_virtual():
    class Law(Kinematic):
        def back_work(self, material, state, virtual):
            return inner(self.modulus * state.new.plastic_strain, state.increment.plastic_strain)  # here

    sheared(Law())


@ends_in("must be linear in `virtual`")
def virtual_twice():
    class Law(Kinematic):
        def back_work(self, material, state, virtual):
            return inner(virtual.plastic_strain, virtual.plastic_strain)  # here

    sheared(Law())


@ends_in("Use ufl.conditional")
def if_on_a_comparison_of_the_state():
    class Law(Kinematic):
        def back_work(self, material, state, virtual):
            return super().back_work(material, state, virtual) if state.history["E"] > 0.001 else 0  # here

    sheared(Law())


@ends_in("Use ufl.conditional")
def if_on_the_state():
    class Law(Kinematic):
        def back_work(self, material, state, virtual):
            return super().back_work(material, state, virtual) if state.history["E"] else 0  # here

    sheared(Law())


@ends_in("Use UFL's functions")
def math_on_the_state():
    class Law(Kinematic):
        def back_work(self, material, state, virtual):
            return super().back_work(material, state, virtual) * math.sqrt(1 + state.history["E"])  # here

    sheared(Law())


@ends_in("Use UFL's functions")
def numpy_on_the_state():
    class Law(Kinematic):
        def back_work(self, material, state, virtual):
            return super().back_work(material, state, virtual) * np.exp(state.history["E"])  # here

    sheared(Law())


@ends_in("Use UFL's functions")
def math_in_a_hardening_law():
    sheared(Kinematic(), hardening=lambda E: 2 - math.exp(-100 * E))  # here


@ends_in("Use ufl.min_value")
def min_in_a_hardening_law():
    sheared(Kinematic(), hardening=lambda E: min(1 + 100 * E, 1.5))  # here


@ends_in("`inner` contracts two tensors of one shape")
def unlike_shapes():
    class Law(Kinematic):
        def back_work(self, material, state, virtual):
            return inner(state.new.plastic_strain, virtual.plastic_strain_gradient)  # here

    sheared(Law())


@ends_in("`*` is the matrix product")
def a_matrix_product_in_a_sum():
    class Law(Kinematic):
        def virtual_work(self, material, state, virtual):
            back_work = state.new.plastic_strain * virtual.plastic_strain
            return super().virtual_work(material, state, virtual) + back_work  # here

    sheared(Law())


@ends_in("Contract tensors with `inner`")
def a_tensor_as_the_potential():
    class Law(Kinematic):
        def potential(self, material, state):  # here
            return state.new.plastic_strain * state.new.plastic_strain

    sheared(Law())


@ends_in("must return just the names and shapes of its `history`")
def no_update():
    class Law(Kinematic):  # here
        update = sgp.Theory.update

    sheared(Law())


@ends_in("did you mean `potential`?")
def a_misspelt_hook():
    class Law(sgp.Gudmundson):
        def potental(self, material, state):  # here
            return inner(state.new.plastic_strain, state.new.plastic_strain)

    sheared(Law())


@ends_in("Use sgp.root in place of ufl.sqrt")
def a_root_at_zero():
    class Law(sgp.J2):
        def effective_increment(self, material, state):
            return ufl.sqrt(2 / 3 * inner(state.increment.plastic_strain, state.increment.plastic_strain))  # here

    sheared(Law())


@ends_in('must be a dict such as {"chi": "scalar"}')
def a_string_as_the_fields():
    class Law(Kinematic):  # here
        fields = "chi"

    sheared(Law())


@ends_in("did you mean 'deviatoric'")
def a_misspelt_kind():
    class Law(Kinematic):  # here
        fields = {"chi": "deviator"}

    sheared(Law())


@ends_in("Use it there, or remove it from `fields`")
def an_unused_field():
    class Law(Kinematic):  # here
        fields = ("chi",)

    sheared(Law())


@ends_in("must be linear in `fields`")
def a_plastic_strain_that_is_not_linear():
    class Law(sgp.J2):
        fields = {"half": "deviatoric"}

        def compose_plastic_strain(self, material, fields):
            return fields["half"] * fields["half"]  # here

    sheared(Law())


@ends_in("a starting value goes in the material's `initial`")
def a_value_as_the_historys_shape():
    class Law(Kinematic):  # here
        history = {"E": 0.01}

    sheared(Law())


@ends_in("the name 'stress' is taken")
def a_reserved_name():
    class Law(Kinematic):  # here
        history = {"E": (), "stress": (3, 3)}

    sheared(Law())


@ends_in("needs its type, as in `c: float = ...`")
def a_parameter_with_no_type():
    class Law(Kinematic):  # here
        c = 3.0

    sheared(Law())


@ends_in("a matrix is a tuple[tuple[float, ...], ...]")
def an_array_as_a_parameter():
    class Law(Kinematic):  # here
        matrix: np.ndarray

    sheared(Law(matrix=np.eye(3)))


@ends_in("needs no __init__")
def an_init():
    class Law(Kinematic):  # here
        def __init__(self, c):
            self.c = c

    sheared(Law(c=1))


@ends_in("`held` takes a scalar")
def a_held_tensor():
    class Law(Kinematic):
        def potential(self, material, state):
            return inner(state.held(state.new.plastic_strain), state.new.plastic_strain)  # here

    sheared(Law())


@ends_in("Only an interface has a normal")
def a_normal_in_the_bulk():
    class Law(Kinematic):
        def potential(self, material, state):
            return state.normal[0] * state.new.plastic_strain[0, 1]  # here

    sheared(Law())


@ends_in("Only an interface with `two_sided = True` has another side")
def the_other_side_of_a_one_sided_interface():
    class Law(sgp.Interface):
        def potential(self, material, state):
            return inner(state.new.plastic_strain, state.new.other.plastic_strain)  # here

    layer(ticks(2), metal(), stress=1, interfaces={"y1": Law()}).solve()


@pytest.mark.parametrize(("mistake", "remedy"), MISTAKES)
def test_the_message_has_the_line_and_the_remedy(mistake, remedy):
    lines, first = inspect.getsourcelines(mistake)
    (number,) = [first + k for k, line in enumerate(lines) if line.endswith("# here\n")]
    with pytest.raises(sgp.SGPError) as caught:
        mistake()
    assert f"{__file__}, line {number}" in str(caught.value) and remedy in str(caught.value)


def test_a_law_that_is_built_wrongly_is_named():
    with pytest.raises(sgp.InputError, match=r"by name, as in Kinematic\(modulus=\.\.\.\)"):
        Kinematic(3.0)
    with pytest.raises(sgp.InputError, match="theory: should be an instance of Theory"):
        metal(theory=Kinematic)


@pytest.mark.parametrize(
    "decides",
    [
        lambda switch: switch,
        lambda switch: switch > 0,
        lambda switch: switch == 4,
        lambda switch: math.sqrt(switch) > 1,
    ],
    ids=["if", ">", "==", "math"],
)
@pytest.mark.parametrize("value", [0, 4])
def test_plain_python_on_a_parameter_is_no_mistake(decides, value):
    class Law(Kinematic):
        switch: float

        def back_work(self, material, state, virtual):
            return super().back_work(material, state, virtual) if decides(self.switch) else 0

    exact = (1 - TAU0) / (H + 50 / 3 * bool(value))
    assert plastic_shift(sheared(Law(switch=value)))[-1] == approx(exact, rel=1e-5)


def test_a_history_may_sum_the_dissipation():
    class Law(Kinematic):
        history = {"E": (), "dissipated": ()}

        def update(self, material, state):
            step = material.dissipation(state, state.history["E"], self.increment(material, state))
            return super().update(material, state) | {"dissipated": state.history["dissipated"] + step}

    result = sheared(Law(modulus=0))
    assert result.fields["dissipated"] == approx(result.curve["y1_displacement_x"][-1] - 1 / G, rel=1e-5)  # τ γp

"""The value of a UFL expression, by NumPy and for many samples at once. UFL's own evaluation repeats shared work.

A node's array goes by (sample, free index in order, ..., index of its shape, ...).
"""

import operator
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from ufl import classes
from ufl.algorithms import expand_derivatives
from ufl.corealg.traversal import unique_post_traversal

Array = NDArray[Any]


def _erf(values: Array) -> Array:
    from scipy.special import erf

    return erf(values)


_ELEMENTWISE: dict[type, Callable[..., Any]] = {
    classes.Sum: operator.add,
    classes.Product: operator.mul,
    classes.Division: operator.truediv,
    classes.Power: np.float_power,
    classes.Abs: np.abs,
    classes.Conj: np.real,
    classes.Real: np.real,
    classes.Sqrt: np.sqrt,
    classes.Exp: np.exp,
    classes.Ln: np.log,
    classes.Erf: _erf,
    classes.MinValue: np.minimum,
    classes.MaxValue: np.maximum,
    classes.Conditional: np.where,
    classes.AndCondition: np.logical_and,
    classes.OrCondition: np.logical_or,
    classes.NotCondition: np.logical_not,
    **{getattr(classes, name.upper()): getattr(operator, name) for name in ("lt", "le", "gt", "ge", "eq", "ne")},
    **{getattr(classes, name.title()): getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{getattr(classes, name.title()): getattr(np, name) for name in ("asin", "acos", "atan", "atan2")},
}


def _aligned(node: Any, operand: Any, value: Array) -> Array:
    """With an axis of one for each of the node's free indices and shape that the operand lacks."""
    if isinstance(operand, classes.Condition) or isinstance(node, classes.Condition):
        extra = 0 if isinstance(node, classes.Condition) else len(node.ufl_free_indices) + len(node.ufl_shape)
        return value.reshape(len(value), *[1] * extra)
    own = dict(zip(operand.ufl_free_indices, operand.ufl_index_dimensions, strict=True))
    shape = operand.ufl_shape or [1] * len(node.ufl_shape)
    return value.reshape(len(value), *(own.get(index, 1) for index in node.ufl_free_indices), *shape)


def _reindexed(value: Array, given: list[int], wanted: list[int]) -> Array:
    number = {index: k for k, index in enumerate(dict.fromkeys(given), 1)}
    return np.einsum(value, [0, *map(number.__getitem__, given)], [0, *map(number.__getitem__, wanted)])


def _of_indices(node: Any, values: list[Any]) -> Array:
    operand, indices = node.ufl_operands
    free, own = list(operand.ufl_free_indices), [i.count() for i in indices if isinstance(i, classes.Index)]
    if isinstance(node, classes.Indexed):
        fixed = [int(i) if isinstance(i, classes.FixedIndex) else slice(None) for i in indices]
        return _reindexed(values[0][..., *fixed], free + own, list(node.ufl_free_indices))
    if isinstance(node, classes.IndexSum):
        return values[0].sum(axis=1 + free.index(own[0]))
    return _reindexed(values[0], free, [*node.ufl_free_indices, *own])


def _terminal(node: Any, given: Mapping[Any, Array]) -> Array | None:
    if node in given:
        return given[node]
    if isinstance(node, classes.MultiIndex | classes.Label):
        return None
    if isinstance(node, classes.Zero):
        return np.zeros((1, *node.ufl_index_dimensions, *node.ufl_shape))
    if isinstance(node, classes.Identity):
        return np.eye(node.ufl_shape[0])[None]
    if isinstance(node, classes.PermutationSymbol):
        return np.reshape([float(node[index]) for index in np.ndindex(node.ufl_shape)], (1, *node.ufl_shape))
    if isinstance(node, classes.ScalarValue):
        return np.array([float(node.value())])
    if hasattr(node, "value"):
        return np.asarray(node.value)[None]
    raise NotImplementedError(f"{node} has no value")


@np.errstate(all="ignore")
def evaluate(expression: Any, given: Mapping[Any, Array]) -> Array:
    """`given` holds the terminals by (sample, ...). Raises NotImplementedError where a law takes a gradient itself."""
    found: dict[Any, Any] = {}
    for node in unique_post_traversal(expression := expand_derivatives(expression)):
        values = [found[operand] for operand in node.ufl_operands]
        if node._ufl_is_terminal_:
            found[node] = _terminal(node, given)
        elif isinstance(node, classes.Indexed | classes.IndexSum | classes.ComponentTensor):
            found[node] = _of_indices(node, values)
        elif isinstance(node, classes.ListTensor):
            found[node] = np.stack(np.broadcast_arrays(*values), axis=1 + len(node.ufl_free_indices))
        elif isinstance(node, classes.Variable):
            found[node] = values[0]
        elif type(node) in _ELEMENTWISE:
            aligned = [_aligned(node, *pair) for pair in zip(node.ufl_operands, values, strict=True)]
            found[node] = _ELEMENTWISE[type(node)](*aligned)
        else:
            raise NotImplementedError(f"{type(node).__name__} cannot be evaluated")
    return np.asarray(found[expression])

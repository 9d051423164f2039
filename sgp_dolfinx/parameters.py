"""The base of every set of parameters: frozen, keyword-only and checked when built."""

import re
import sys
from collections.abc import Mapping
from difflib import get_close_matches
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, PydanticUserError, ValidationError, model_validator

from sgp_dolfinx.errors import InputError, suggestion
from sgp_dolfinx.files.parameters_as_text import abridged, is_a_case, outline
from sgp_dolfinx.files.text import normal_name

Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
PoissonRatio = Annotated[float, Field(gt=-1, lt=0.5)]


class KeyedError(InputError):
    """A fault in one key. Enclosing tables put their own names before it."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(f"{key}: {problem}" if key else problem)
        self.key, self.problem = key, problem

    def __reduce__(self) -> tuple[type, tuple[str, str]]:
        return type(self), (self.key, self.problem)


def first_fault(error: ValidationError) -> KeyedError:
    """The first of pydantic's findings, under its dotted key."""
    fault = error.errors()[0]
    key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in fault["loc"])
    cause = fault.get("ctx", {}).get("error")
    if isinstance(cause, KeyedError):
        return KeyedError(f"{key}.{cause.key}".strip("."), cause.problem)
    if cause is not None:
        problem = str(cause)
    elif fault["type"] == "missing":
        problem = "is missing"
    elif fault["type"] == "model_type":
        problem = f"should be a table of keys, not {fault['input']!r:.60}"
    else:
        problem = f"{fault['msg'].removeprefix('Input ')}, not {fault['input']!r:.60}"
    return KeyedError(key.strip("."), problem)


def validated[T: BaseModel](cls: type[T], keys: Any) -> T:
    """As `cls(**keys)`, for a message that need not name the class."""
    try:
        return cls.model_validate(keys)
    except ValidationError as error:
        raise first_fault(error) from None


def where_defined(cls: type) -> str:
    return str(getattr(cls, "__defined_at__", cls.__module__))


def _has_faulty_init(cls: type[BaseModel], error: Exception) -> bool:
    is_frozen = isinstance(error, ValidationError) and error.errors()[0]["type"] == "frozen_instance"
    return cls.__init__ is not BaseModel.__init__ and (is_frozen or isinstance(error, AttributeError))


def _fault_of_class(name: str, bases: tuple[type, ...], error: PydanticUserError) -> str:
    if error.code == "schema-for-unknown-type":
        return (
            f"a parameter of {name} has a type that cannot be checked. Use float, int, str, bool or tuples of them: "
            "a matrix is a tuple[tuple[float, ...], ...]"
        )
    if found := re.search(r"(?:`|Field ')(\w+)(?: =|')", error.message):
        inherited = [known for base in bases for known in getattr(base, "__class_vars__", ())]
        if nearest := get_close_matches(found[1], inherited, n=1, cutoff=0.75):
            return f"{name} sets `{found[1]}`; did you mean `{nearest[0]}`?"
        return f"the parameter `{found[1]}` of {name} needs its type, as in `{found[1]}: float = ...`"
    return f"{name}: {error.message}"


if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass as _Checked
else:

    class _Checked(type(BaseModel)):
        """Puts the faults of a class, and of its arguments, in the user's terms."""

        def __new__(cls, name: str, bases: tuple[type, ...], namespace: dict[str, Any], **options: Any) -> Any:
            caller = sys._getframe(1)
            if namespace.get("__module__", "").partition(".")[0] != "sgp_dolfinx":
                namespace["__defined_at__"] = f"{caller.f_code.co_filename}, line {caller.f_lineno}"
            # pydantic looks for the names in annotations in the frame above its own, which is now this one.
            namespace["__pydantic_parent_namespace__"] = (
                None if caller.f_locals is caller.f_globals else dict(caller.f_locals)
            )
            try:
                return super().__new__(
                    cls, name, bases, namespace, __pydantic_reset_parent_namespace__=False, **options
                )
            except PydanticUserError as error:
                raise InputError(f"{namespace.get('__defined_at__')}: {_fault_of_class(name, bases, error)}") from None

        def __call__(cls, *positional: Any, **values: Any) -> Any:
            if positional:
                example = next(iter(cls.model_fields), "name")
                raise InputError(f"{cls.__name__} takes its parameters by name, as in {cls.__name__}({example}=...)")
            try:
                return super().__call__(**values)
            except PydanticUserError as error:
                raise InputError(f"{where_defined(cls)}: {_fault_of_class(cls.__name__, (cls,), error)}") from None
            except (ValidationError, AttributeError) as error:
                if _has_faulty_init(cls, error):
                    raise InputError(
                        f"{where_defined(cls)}: {cls.__name__} needs no __init__. Declare each parameter in the "
                        "class with its type, as in `modulus: float = 50.0`"
                    ) from None
                if not isinstance(error, ValidationError):
                    raise
                fault = first_fault(error)
                raise KeyedError(fault.key, f"{fault.problem} (in {cls.__name__})") from None


class Parameters(BaseModel, metaclass=_Checked):
    """Declare each parameter as an annotated class attribute."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, values: Any) -> Any:
        if not isinstance(values, Mapping):
            return values
        fields = cls.model_fields
        by_normal_name = {normal_name(name): name for name in fields}
        named: dict[str, Any] = {}
        for key, value in values.items():
            name = key if key in fields else by_normal_name.get(normal_name(str(key)))
            if name is None:
                raise KeyedError(str(key), f"unknown key; {suggestion(normal_name(str(key)), fields)}")
            if name in named:
                raise KeyedError(name, "is given twice")
            items = value if isinstance(value, list | tuple) else [value]
            if any(isinstance(item, bool) for item in items) and "bool" not in str(fields[name].annotation):
                raise KeyedError(name, "cannot be true or false")
            is_choice = str(fields[name].annotation).startswith("typing.Literal")
            named[name] = normal_name(value) if is_choice and isinstance(value, str) else value
        return named

    def __str__(self) -> str:
        return outline(self) if is_a_case(self) else super().__str__()

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        """What a notebook shows. `repr` stays whole, since it tells one law from another."""
        printer.text(outline(self) if is_a_case(self) else abridged(self))

    def _left_out(self, reason: str, *names: str) -> None:
        for name in names:
            if getattr(self, name) != type(self).model_fields[name].get_default(call_default_factory=True):
                raise KeyedError(name, reason)

    def _at_most_one(self, first: str, second: str) -> None:
        if getattr(self, first) is not None:
            self._left_out(f"conflicts with {first}; give one of them", second)

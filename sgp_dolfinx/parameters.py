"""The base of every set of parameters: frozen, keyword-only and checked when built."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from sgp_dolfinx.errors import InputError, suggestion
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


if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass as _Checked
else:

    class _Checked(type(BaseModel)):
        def __call__(cls, **values: Any) -> Any:
            try:
                return super().__call__(**values)
            except ValidationError as error:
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

    def _left_out(self, reason: str, *names: str) -> None:
        for name in names:
            if getattr(self, name) != type(self).model_fields[name].get_default(call_default_factory=True):
                raise KeyedError(name, reason)

    def _at_most_one(self, first: str, second: str) -> None:
        if getattr(self, first) is not None:
            self._left_out(f"conflicts with {first}; give one of them", second)

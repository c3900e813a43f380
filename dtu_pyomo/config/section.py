"""What all parts of a config share: they are frozen, forgive letter case, and word their own faults."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, NamedTuple, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator
from pydantic_core import ErrorDetails, InitErrorDetails, PydanticCustomError

from dtu_pyomo.core.dates import parse_zone
from dtu_pyomo.core.errors import closest, quoted

Key = tuple[str | int, ...]


class Fault(NamedTuple):
    key: Key
    message: str


def _not_a_flag(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"{str(value).lower()} is not a number; give a number")
    return value


def keyword(value: Any) -> Any:
    return re.sub(r"[\s-]+", "_", value.strip().lower()) if isinstance(value, str) else value


def _text(value: Any) -> Any:
    return value if value is None or isinstance(value, Mapping | list) else str(value)


def _zone(name: str) -> str:
    parse_zone(name)
    return name


NotAFlag = BeforeValidator(_not_a_flag)
Keyword = BeforeValidator(keyword)
Text = Annotated[str, Field(max_length=1000), BeforeValidator(_text)]
ZoneName = Annotated[Text, AfterValidator(_zone)]
Number = Annotated[float, Field(ge=-1e9, le=1e9), NotAFlag]
Positive = Annotated[float, Field(gt=0, le=1e9), NotAFlag]
NonNegative = Annotated[float, Field(ge=0, le=1e9), NotAFlag]
Celsius = Annotated[float, Field(ge=-273, le=1000), NotAFlag]


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, use_attribute_docstrings=True, serialize_by_alias=True)

    @model_validator(mode="wrap")
    @classmethod
    def _check_keys(cls, data: Any, handler: Any) -> Self:
        if not isinstance(data, Mapping):
            return handler(data)
        keys = [about.alias or name for name, about in cls.model_fields.items()]
        known: dict[str, Any] = {}
        faults, misspelt = [], set()
        for given, value in data.items():
            name = keyword(str(given))
            if name in known:
                faults.append(Fault((str(given),), f"repeats the key {name}; keep one"))
            elif name not in keys:
                meant = closest(name, keys)
                misspelt.add((meant,))
                hint = f"did you mean {meant}?" if meant else f"the keys here are {', '.join(keys)}"
                faults.append(Fault((str(given),), f"unknown key; {hint}"))
            elif value is not None:
                known[name] = value
        try:
            section = handler(known)
        except ValidationError as error:
            faults += [f for f in faults_of(error) if not (f.key in misspelt and f.key[0] not in known)]
        if faults:
            raise ValidationError.from_exception_data(cls.__name__, list(map(_detail, faults)))
        return section


def faults_of(error: ValidationError) -> list[Fault]:
    """Pydantic's errors in our words, without the <tags> that name the branches of a union."""
    return [
        Fault(tuple(part for part in item["loc"] if not re.fullmatch("<.*>", str(part))), _reword(item))
        for item in error.errors(include_url=False)
    ]


def _detail(fault: Fault) -> InitErrorDetails:
    error = PydanticCustomError("fault", "{message}", {"message": fault.message})
    return InitErrorDetails(type=error, loc=fault.key, input=None)


def _reword(error: ErrorDetails) -> str:
    kind, given = error["type"], error["input"]
    if kind == "fault":
        return error["msg"]
    if kind == "missing":
        return "missing; add this key"
    if kind == "value_error":
        return str(error["ctx"]["error"])
    if kind == "finite_number" or (isinstance(given, float) and given != given):
        return f"{given} is not a finite number (NaN or infinity); give a number"
    if kind == "float_parsing":
        return f"{quoted(given)} is not a number; write digits alone, with a point for decimals"
    if kind in ("model_type", "dict_type"):
        return f"{quoted(given)} is not a group of keys; indent `key: value` lines under it"
    wanted = re.sub(r"^\w+ should |\.0+\b| after validation.*", "", error["msg"]).replace("valid tuple", "list")
    return f"{quoted(given)} is not allowed; it should {wanted}"

"""Types for stages' options. An option with one meaning has one type and one name in every stage."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field, WithJsonSchema

Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Share = Annotated[float, Field(ge=0, le=1)]
Count = Annotated[int, Field(ge=1, le=1_000_000)]
Float32 = Annotated[float, Field(ge=-3.4028235e38, le=3.4028235e38)]
Seed = Annotated[int, Field(ge=0, lt=2**32)]

Metres = Annotated[float, Field(ge=0, le=10_000, json_schema_extra={"unit": "m"})]
PositiveMetres = Annotated[float, Field(gt=0, le=10_000, json_schema_extra={"unit": "m"})]
Cell = Annotated[float, Field(ge=0.001, le=10_000, json_schema_extra={"unit": "m"})]
SquareMetres = Annotated[float, Field(ge=0, json_schema_extra={"unit": "m²"})]
Degrees = Annotated[float, Field(ge=0, le=90, json_schema_extra={"unit": "°"})]

Classes = tuple[Annotated[int, Field(ge=0, le=255)], ...]
LayerName = Annotated[str, Field(pattern=r"^[A-Za-z][A-Za-z0-9_]*$")]

CommaList = Annotated[
    str,
    BeforeValidator(lambda value: ",".join(map(str, value)) if isinstance(value, list | tuple) else value),
    WithJsonSchema({"anyOf": [{"type": "string"}, {"type": "array", "items": {"type": "string"}}]}),
]
"""Words with commas between them, which may also be given as a list."""

InputFile = Annotated[str, Field(min_length=1, json_schema_extra={"file": "input"})]
"""A file that the stage reads. The runner lets no derived output land on it."""
OutputFile = Annotated[str, Field(min_length=1, json_schema_extra={"file": "output"})]


def option(default: Any, meaning: str) -> Any:
    """Declare an option. A `default` of `...` makes it required."""
    return Field(default, description=meaning)

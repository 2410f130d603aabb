"""The words with which a step declares its options. Steps import them from here, not from a library."""

from pydantic import (
    BeforeValidator,
    ConfigDict,
    Field,
    SecretStr,
    WithJsonSchema,
    field_validator,
    model_validator,
)
from pydantic.json_schema import SkipJsonSchema

__all__ = [
    "BeforeValidator",
    "ConfigDict",
    "Field",
    "SecretStr",
    "SkipJsonSchema",
    "WithJsonSchema",
    "field_validator",
    "model_validator",
]

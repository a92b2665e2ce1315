"""The error that bad input raises."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pydantic import ValidationError


class InputError(ValueError):
    """Input that cannot be used. The message names the file or field, the cause and the cure."""


def first_problem(error: "ValidationError") -> str:
    """A validation error on one line, as `field: cause`. It leaves out the value, which may be a secret."""
    problem = error.errors(include_input=False)[0]
    field = ".".join(str(part) for part in problem["loc"])
    return f"{field}: {problem['msg']}" if field else problem["msg"]

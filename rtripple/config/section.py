"""What every config section has in common."""

from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )


def _as_names(value: Any) -> Any:
    """Take one name for a list of one, and a numeric marker code for its text."""
    values = [value] if isinstance(value, str | int) else value
    if not isinstance(values, list | tuple):
        return values
    return [str(v) if type(v) is int else v for v in values]


Names = Annotated[tuple[str, ...], BeforeValidator(_as_names)]

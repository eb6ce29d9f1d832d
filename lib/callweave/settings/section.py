"""What all sections of the settings share."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict

Weighting = Literal[
    "auto",
    "unweighted",
    "calls",
    "log_duration",
    "log_cost",
    "jaccard",
    "duration_jaccard",
    "cosine",
    "listed",
    "probability",
]


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True
    )


def as_list(value: Any) -> Any:
    """Let `a,b` on a command line stand for a list."""
    return [part.strip() for part in value.split(",")] if isinstance(value, str) else value


Words = Annotated[tuple[str, ...], BeforeValidator(as_list)]

"""The base class of every section of the settings, and the types that several sections use."""

from typing import Annotated, Any, Literal, Self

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
    """An immutable group of settings, which refuses unknown keys, infinity and NaN."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True
    )

    def updated(self, changes: dict[str, Any]) -> Self:
        """Return a copy with these values, and with the defaults that follow from them."""
        return self.model_validate(self.model_dump(exclude_unset=True) | changes)


def as_list(value: Any) -> Any:
    """Split text at its commas, so that `--set key=a,b` gives a list. Return other values as is."""
    return [part.strip() for part in value.split(",")] if isinstance(value, str) else value


Words = Annotated[tuple[str, ...], BeforeValidator(as_list)]

"""The keys of a unit's configuration that say how readings become rows."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

DEFAULT_LATENESS = 5  # periods
CHANGE_HOLD = 3600  # periods for which a value sent by exception stands

Seconds = Annotated[float, Field(ge=0, allow_inf_nan=False, strict=True)]


class GridSettings(BaseModel):
    model_config = ConfigDict(extra="forbid")

    period: float = Field(ge=1e-6, le=1e7, strict=True, description="Seconds between rows.")
    lateness: Seconds | None = Field(
        None,
        description="Seconds of the data's own time for which an incomplete row waits for its readings. "
        f"Without it, {DEFAULT_LATENESS} periods.",
    )
    hold: Seconds | dict[str, Seconds] | None = Field(
        None,
        description="Seconds for which a value stands in for a tag that has not reported: one number, or a "
        f"table by tag. Without it, {CHANGE_HOLD} periods for sources that report by exception, one and a "
        "half of its own intervals for a tag slower than the grid, and no time for other tags.",
    )

    @property
    def lateness_seconds(self) -> float:
        return DEFAULT_LATENESS * self.period if self.lateness is None else self.lateness

"""The limits that a power flow is held to."""

from typing import Self

from pydantic import Field, model_validator

from evgrid.settings import Section


class Limits(Section):
    """What counts as a violation."""

    v_min_pu: float = Field(0.95, ge=0, description="The lowest allowed voltage.")
    v_max_pu: float = Field(1.05, gt=0, description="The highest allowed voltage.")
    loading_pct: float = Field(100.0, gt=0, description="The highest allowed share of a rating.")

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.v_min_pu >= self.v_max_pu:
            raise ValueError(f"v_min_pu ({self.v_min_pu}) must be below v_max_pu ({self.v_max_pu})")
        return self

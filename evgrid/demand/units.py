"""Units of power and energy, as headers spell them."""

from typing import Annotated, Literal

from pydantic import BeforeValidator

from evgrid.demand.file_settings import any_spelling

KILO = {"W": 1e-3, "kW": 1.0, "MW": 1e3, "GW": 1e6, "Wh": 1e-3, "kWh": 1.0, "MWh": 1e3}
POWER_HEADERS = {rf"(?<![a-z]){unit.lower()}(?![a-z/])": unit for unit in KILO} | {
    "(?<![a-z])watts?": "W"
}

PowerUnit = Annotated[
    Literal["W", "kW", "MW", "Wh", "kWh", "MWh"], BeforeValidator(any_spelling(*KILO))
]
PowerOrShare = Annotated[
    Literal["W", "kW", "MW", "Wh", "kWh", "MWh", "pu"], BeforeValidator(any_spelling(*KILO, "pu"))
]


def is_energy(unit: str | None) -> bool:
    return unit is not None and unit.endswith("Wh")

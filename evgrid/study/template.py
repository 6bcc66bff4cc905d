"""A commented case file, made from the descriptions of the keys themselves."""

from typing import Any

import tomli_w

from evgrid.settings import Section, section_in
from evgrid.study.case import DEFAULT_START, Case

# The keys that most studies set. Every other key is shown commented out.
_ACTIVE = {
    "": ("format", "feeder", "algorithms", "engine", "seed"),
    "time": ("hours", "slot_minutes"),
    "base_load": ("profile", "peak"),
    "fleet": ("penetration", "charger_kw"),
    "limits": ("v_min_pu", "v_max_pu", "loading_pct"),
}
_EXAMPLES: dict[str, Any] = {
    "feeder": "ieee123",
    "time.start": DEFAULT_START,
    "fleet.log": "charging.csv",
    "pv.capacity_kw": 500.0,
    "price.profile": "prices.csv",
    "target.profile": "target.csv",
}


def case_template() -> str:
    """A case that runs as it stands, with each key's default and meaning."""
    lines = [
        "# An evgrid case. Only `feeder` is required; a commented key shows its default or an example."
    ]
    lines += _keys(Case, "")
    for name, field in Case.model_fields.items():
        if section := section_in(field.annotation):
            lines += ["", f"[{name}]", *_keys(section, name)]
    lines += [
        "",
        "# An algorithm's options go under its name:",
        "# [options.max-weight]",
        "# beta = 0.0205",
    ]
    return "\n".join(lines) + "\n"


def _keys(model: type[Section], section: str) -> list[str]:
    lines = []
    for key, field in model.model_fields.items():
        value = _EXAMPLES.get(f"{section}.{key}".lstrip("."), field.default)
        if value is None or field.default_factory or isinstance(value, Section):
            continue
        items = value if isinstance(value, tuple) else None
        if items and isinstance(items[0], Section):
            continue
        text = _toml(value) if items is None else f"[{', '.join(map(_toml, items))}]"
        line = f"{'' if key in _ACTIVE.get(section, ()) else '# '}{key} = {text}"
        lines.append(f"{line:<31} # {field.description}")
    return lines


def _toml(value: Any) -> str:
    return tomli_w.dumps({"key": value}).partition(" = ")[2].strip()

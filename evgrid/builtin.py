"""Where the built-in feeders and cases are, in a wheel and in a checkout."""

from pathlib import Path

_PACKAGE = Path(__file__).parent
_ROOT = _PACKAGE / "data" if (_PACKAGE / "data").is_dir() else _PACKAGE.parent


def feeders() -> dict[str, Path]:
    """The folder of each built-in feeder, by name."""
    return {path.parent.name: path.parent for path in sorted(_ROOT.glob("feeders/*/feeder.toml"))}


def cases() -> dict[str, Path]:
    """The file of each built-in case, by name."""
    return {path.stem: path for path in sorted(_ROOT.glob("cases/*.toml"))}

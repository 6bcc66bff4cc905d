"""Finds the files that a script names, as Windows would."""

import re
from pathlib import Path

from evgrid.errors import InputError, listing


class Finder:
    """Looks up paths in any letter case and with either slash. `moved` lists those found nearby."""

    def __init__(self) -> None:
        self.moved: list[str] = []
        self._listings: dict[Path, dict[str, list[str]]] = {}

    def find(self, written: str, folder: Path) -> Path | None:
        """The file or folder that `written` means, in a script that runs in `folder`."""
        text = written.strip().replace("\\", "/")
        parts = [part for part in text.split("/") if part]
        if not re.match(r"/|[A-Za-z]:", text):
            return self._descend(folder, parts)
        root = Path(text).anchor
        if root and not text.startswith("//"):
            found = self._descend(Path(root), list(Path(text).parts[1:]))
            if found:
                return found
        # The path is of another computer, so look for its longest ending here.
        for start in range(1, len(parts)):
            for base in (folder, folder.parent):
                if found := self._descend(base, parts[start:]):
                    self.moved.append(written)
                    return found
        return None

    def _descend(self, place: Path, parts: list[str]) -> Path | None:
        try:
            for part in parts:
                names = [part] if (place / part).exists() else self._spellings(place, part)
                if len(names) > 1:
                    raise InputError(
                        f"'{part}' could be {listing(names)}. Spell it as one of them."
                    )
                if not names:
                    return None
                place /= names[0]
        except OSError:
            return None
        return place.resolve()

    def _spellings(self, folder: Path, name: str) -> list[str]:
        if folder not in self._listings:
            self._listings[folder] = {}
            for entry in sorted(folder.iterdir()):
                self._listings[folder].setdefault(entry.name.casefold(), []).append(entry.name)
        return self._listings[folder].get(name.casefold(), [])

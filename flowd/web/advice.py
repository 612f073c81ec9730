"""For each flag and alarm: what it means in plain words, and what to do about it."""

import tomllib
from pathlib import Path

BY_SUBJECT = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))
_ADVICE = {name: pair for group in BY_SUBJECT.values() for name, pair in group.items()}


def advised(name: str) -> dict[str, str]:
    meaning, remedy = _ADVICE.get(name, (name.replace("_", " ").capitalize(), ""))
    return {"meaning": meaning, "remedy": remedy}

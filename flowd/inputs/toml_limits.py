"""Refuses TOML that would exhaust the parser's stack, memory or time, before it is parsed."""

import re
from pathlib import Path

import numpy as np

from flowd.errors import InputError

DEPTH = 16
"""Of brackets within brackets, and of the parts of a dotted key."""
TEXT = 10_000
DIGITS = 100
TABLES = 400_000
LINES = 1_000_000
"""And as many strings. The most meters that a station may have take fewer."""

# A string that is never closed matches too, so that no stretch is searched twice.
_STRING_OR_COMMENT = re.compile(
    r'"""(?:[^"\\]++|\\[\s\S]?|"(?!""))*+"{0,5}'
    r"|'''(?:[^']++|'(?!''))*+'{0,5}"
    r'|"(?:[^"\\\n]++|\\.?)*+"?'
    r"|'[^'\n]*+'?"
    r"|#.*+"
)
_TOO_LONG = "\0long"
_EXCESSES = (
    (rf"(?:\.[\w \t-]++){{{DEPTH}}}", f"has a key of over {DEPTH} parts"),
    (rf"[=\[,]\s*+[-+]?\d\w{{{DIGITS}}}", f"has a number of over {DIGITS} digits"),
    (rf"(?<![\w-])[\w-]{{{TEXT + 1}}}", f"has a name of over {TEXT:,} characters"),
    (_TOO_LONG, f"has a text of over {TEXT:,} characters"),
)


def check_toml(path: Path, text: str) -> None:
    if max(text.count("\n"), (text.count('"') + text.count("'")) // 2) > LINES:
        raise InputError(f"{path}: has over {LINES:,} lines or strings; split it")
    bare = _STRING_OR_COMMENT.sub(_emptied, text)
    for pattern, problem in _EXCESSES:
        if found := re.search(pattern, bare):
            raise _refusal(path, bare.count("\n", 0, found.end()), problem)
    codes = np.frombuffer(bare.encode("ascii", "replace"), np.uint8)
    opens, closes = ((codes == one) | (codes == other) for one, other in (b"[{", b"]}"))
    too_deep = np.cumsum(opens.view(np.int8) - closes.view(np.int8), dtype=np.int32) > DEPTH
    if too_deep.any():
        problem = f"has brackets over {DEPTH} deep"
        raise _refusal(path, bare.count("\n", 0, int(too_deep.argmax())), problem)
    decimal_points = len(re.findall(r"= *[-+\d_]++\.", bare))
    if int(opens.sum()) + bare.count(".") - decimal_points > TABLES:
        raise InputError(f"{path}: has over {TABLES:,} tables and lists; split it")


def _emptied(found: re.Match[str]) -> str:
    """A string becomes a short word, and its lines still count."""
    text = found[0]
    if text[0] == "#":
        return ""
    return _TOO_LONG if len(text) > TEXT else "s" + "\n" * text.count("\n")


def _refusal(path: Path, lines_before: int, problem: str) -> InputError:
    return InputError(f"{path}: line {lines_before + 1}: {problem}; correct that line")

"""From the many ways in which the trade writes a unit to the one in the unit table."""

import re
import unicodedata
from functools import lru_cache

from flowd.inputs.unit_table import AMOUNT_UNITS, OTHER_SPELLINGS, POWERS, PRESSURE_UNITS

_PROPER = {symbol.lower(): symbol for symbol in (*AMOUNT_UNITS, *POWERS, *PRESSURE_UNITS)} | {
    spelling.lower(): symbol
    for symbol, others in OTHER_SPELLINGS.items()
    for spelling in (symbol, *others.split())
}
# The sign of a degree is often damaged on the way from one code page to another.
_DEGREES = re.compile(r"(?:degrees?|deg|grad|grd|â?°|[o?\ufffd])(c|f|k|r|celsius|fahrenheit)")
_WATER = re.compile(
    r"(in|inch|inches|\"|''|mm)(?:of)?(?:wc|wg|ws|w|h2o|h20|water)(?:@|at)?"
    r"(?:\(?(?:(392?|60|68)(?:°|deg)?f?|(4|20)(?:°|deg)?c)\)?)?"
)
_IN_FAHRENHEIT = {"4": "39", "392": "39", "20": "68"}
_REFERENCE = re.compile(r"(.+?)[-,]?\(?(a|abs|absolute|g|ga|gauge|gage|ü|d|diff)\)?")
_RATE = re.compile(r"(.*(?:cf|cm|m3))(s|m|h|d|hr)")


@lru_cache(maxsize=4096)
def proper_spelling(symbol: str) -> str | None:
    """None if some part of it is not the trade's.

    >>> [proper_spelling(each) for each in ("PSIG", '"WC', "Deg F", "MSCFD", "imp/m³", "volt")]
    ['psig', 'inH2O', 'degF', 'Mscf/d', 'pulse/m3', None]
    """
    text = unicodedata.normalize("NFKC", re.sub("[º˚]", "°", symbol).replace("″", '"')).lower()
    text = re.sub(r"[\s_.^]", "", re.sub(r"\bper\b", "/", text.replace("”", '"')))
    if whole := _part(text):
        return whole
    if (found := _REFERENCE.fullmatch(text)) and (base := _part(found[1])) in PRESSURE_UNITS:
        letter = found[2][0].replace("ü", "g")
        return f"{base}{letter}" if base in ("bar", "mbar", "psi") else f"{base}({letter})"
    if (found := _RATE.fullmatch(text)) and (base := _part(found[1])):
        return f"{base}/{'min' if found[2] == 'm' else found[2][0]}"
    parts = list(map(_part, f"1{text}".split("/") if text[:1] == "/" else text.split("/")))
    if text.startswith("p/"):
        parts[0] = "pulse"
    return None if None in parts else "/".join(map(str, parts))


def _part(text: str) -> str | None:
    if text in _PROPER:
        return _PROPER[text]
    if found := _DEGREES.fullmatch(text):
        return "K" if found[1] == "k" else f"deg{found[1][0].upper()}"
    if found := _WATER.fullmatch(text):
        symbol = "mmH2O" if found[1] == "mm" else "inH2O"
        if degrees := found[2] or found[3]:
            symbol += f"_{_IN_FAHRENHEIT.get(degrees, degrees)}F"
        return symbol if symbol in PRESSURE_UNITS else None
    return None

"""Units as logs spell them. They are compared, never converted."""

import re

from ..names import fold, quote, split_unit

_PREFIXES = {"": "", "k": "kilo", "c": "centi", "m": "milli", "μ": "micro", "n": "nano"}
_METRIC = {
    "m": "meter metre",
    "g": "gram",
    "v": "volt",
    "a": "amp ampere",
    "w": "watt",
    "n": "newton",
    "pa": "pascal",
    "bar": "bar",
    "hz": "hertz",
    "l": "liter litre",
    "ω": "ohm",
}
_SPELLINGS = (
    "°c c degc degreec celsius celcius degreecelsius oc",
    "°f f degf degreef fahrenheit degreefahrenheit",
    "k kelvin degk °k",
    "% percent pct %rh rh",
    "° deg degree",
    "rad radian",
    "°/s deg/s dps",
    "rad/s rad/sec",
    "rpm 1/min",
    "m/s m/sec",
    "m/s2 m/s^2 m/s/s",
    "km/h kph kmh",
    "in inch inches",
    "ft feet foot",
    "hpa mbar millibar",
    "mph",
    "psi",
    "inhg",
    "mmhg",
    "ppm",
    "l/s",
    "l/min lpm",
    "m3/h",
    "m3/s",
    "gpm",
)
_KNOWN = {
    spelling: prefix + symbol
    for symbol, words in _METRIC.items()
    for prefix, long in _PREFIXES.items()
    for spelling in (
        prefix + symbol,
        prefix.replace("μ", "u") + symbol,
        *(start + word for word in words.split() for start in (long, prefix)),
    )
} | {spelling: line.split()[0] for line in _SPELLINGS for spelling in line.split()}
_CLEAR = re.compile(r".*[°%/].*|\w{4,}|deg|pct|[mk][vaw]|[hk]pa|rpm|psi|bar|[mcu]m|ppm|hz")


def known_unit(text: str) -> str | None:
    """One spelling for each unit that is in the table: `degC` and `Celsius` give `°c`."""
    word = re.sub(r"[\s_.*()\[\]]", "", fold(text)).replace("degrees", "degree")
    return _KNOWN.get(word) or (_KNOWN.get(word[:-1]) if re.search(r"\w{3}s$", word) else None)


def name_and_unit(title: str) -> tuple[str, str]:
    """As `split_unit`, and a known unit needs no brackets: `Temp, °C` and `temp_degC`."""
    name, unit = split_unit(title)
    # A logger may put its serial number in the brackets, after the unit.
    found = None if known_unit(unit) else re.fullmatch(r"(.*?[^\s,_])(, *|[ _]+)([^\s,_]+)", name)
    if found is None or not known_unit(found[3]):
        return name, unit
    # "Phase C" and "flow_in" end in no unit.
    warm = re.search(r"temp|^t\d*$", found[1]) and found[3] in ("c", "f", "k")
    clear = "," in found[2] or warm or _CLEAR.fullmatch(found[3])
    return (found[1], found[3]) if clear else (name, unit)


def check_unit(name: str, title: str, unit: str) -> str | None:
    """Why a column in `unit` cannot be the signal `name`, if that names another unit."""
    own = name_and_unit(name)[1]
    # The brackets of "Pump (A)" hold no unit if the title is "Pump (A) [W]".
    extended = split_unit(title)[0] == fold(name) != fold(title)
    if extended or len({known_unit(own), known_unit(unit)} - {None}) < 2:
        return None
    said = quote(title) + f" (in {unit})" * (unit not in fold(title))
    return f"{said} has another unit than the problem's {quote(name)}; convert its values"

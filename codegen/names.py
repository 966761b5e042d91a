"""Safe, distinct identifiers for names that users are free to spell as they like."""

import re
import unicodedata
from collections.abc import Sequence

_DEVICES = re.compile(r"con|prn|aux|nul|com\d|lpt\d", re.IGNORECASE)
"""Windows has no folders with these names."""

_SYMBOL_WORDS = (
    "set|sensor|input|output|state|innovation|scale|offset|neighbour|frame|own|period|poll|from|no"
    "|hil|selftest"
)
"""The first word of each generated symbol that has several: `a_set` + `_step` is `a`'s too."""


def identifier(text: str, fallback: str) -> str:
    """Letters, digits and single inner underscores. May begin with a digit."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return "_".join(re.findall(r"[A-Za-z0-9]+", plain))[:48].rstrip("_") or fallback


def identifiers(texts: Sequence[str], kind: str) -> tuple[str, ...]:
    """One identifier each, distinct in any letter case. A name that is one already keeps it."""
    wanted = [identifier(text, f"{kind}{i + 1}") for i, text in enumerate(texts)]
    taken: set[str] = set()
    result = list(wanted)
    for i in sorted(range(len(texts)), key=lambda i: wanted[i] != texts[i]):
        count = 1
        while result[i].lower() in taken or (count > 1 and result[i] in wanted):
            count += 1
            result[i] = f"{wanted[i]}_{count}"
        taken.add(result[i].lower())
    return tuple(result)


def design_identifier(name: str) -> str:
    """The start of every symbol. It stays clear of the runtime's own prefix."""
    word = identifier(name, "plant")
    return f"plant_{word}" if word[0].isdigit() or word.lower().startswith("estimesh") else word


def node_identifiers(names: Sequence[str]) -> tuple[str, ...]:
    """The nodes' folders, which are also the second part of their symbols."""
    words = identifiers(names, "node")
    others = "|".join(words)
    shadowed = re.compile(rf"(?:{others})_(?:{_SYMBOL_WORDS})(?:_|$)", re.IGNORECASE)
    return identifiers(
        [f"node_{w}" if _DEVICES.fullmatch(w) or shadowed.match(w) else w for w in words], "node"
    )


def comment_text(text: str) -> str:
    """A name as plain ASCII that cannot end, nest or continue a comment or a docstring."""
    plain = (c if " " <= c <= "~" and c not in '\\"' else identifier(c, "_") for c in text)
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=[*/])|(?<=\?)(?=\?)", " ", "".join(plain))

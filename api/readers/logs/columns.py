"""Which of a log's columns each signal of the problem means."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

from estimesh.design.errors import InputError

from ..names import fold, listing, quote, split_unit, squeeze, suggestion
from .units import check_unit, known_unit, name_and_unit

_PATH = re.compile(r"(?<=[^\W\d])\.|\.(?=[^\W\d])|[/:]")


class Names:
    """The wanted names, indexed by the ways in which a log may spell them."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = tuple(names)
        self._index: dict[tuple[object, ...], list[tuple[int, int]]] = defaultdict(list)
        self._fits: dict[str, list[tuple[int, int]]] = {}
        stems = Counter(split_unit(name)[0] for name in names)
        for place, name in enumerate(names):
            stem, unit = split_unit(name)
            # What tells two names apart, as in "T (top)" and "T (bottom)", is no unit.
            alone = stems[stem] == 1
            loose = squeeze(name_and_unit(name)[0])
            keys = [
                ("exact", name),
                ("folded", fold(name)),
                ("stem", fold(name)),
                ("both", stem, unit),
                ("stem", stem) if alone else (),
                ("squeezed", squeeze(name)),
                ("loose", squeeze(name)),
                ("loose", loose) if alone else (),
                ("tail", squeeze(name)),
                ("tail", loose) if alone else (),
            ]
            for rank, key in enumerate(keys):
                self._index[key].append((rank, place))

    def fits(self, title: str) -> list[tuple[int, int]]:
        """The names that a title spells best: how loosely, and their place."""
        if title not in self._fits:
            found = sorted({fit for key in _keys(title) for fit in self._index.get(key, ())})
            if len(self._fits) > 100_000:
                self._fits.clear()
            self._fits[title] = [fit for fit in found if fit[0] == found[0][0]]
        return self._fits[title]

    def count(self, titles: Sequence[str]) -> int:
        """How many of the names some title spells."""
        return len({place for title in titles for _, place in self.fits(title)})

    def match(
        self, titles: Sequence[str], *, whole: bool, units: Sequence[str] = ()
    ) -> dict[int, int]:
        """By the place of a name, that of its title. With `whole`, every name must have one."""
        ranked: dict[int, list[tuple[int, int]]] = defaultdict(list)
        for column, title in enumerate(titles):
            for rank, place in self.fits(title):
                ranked[place].append((rank, column))
        best = {
            place: [column for rank, column in fits if rank == min(fits)[0]]
            for place, fits in sorted(ranked.items())
        }
        used = Counter(column for columns in best.values() for column in columns)
        spare = [title for i, title in enumerate(titles) if i not in used and title]
        absent = [name for place, name in enumerate(self.names) if place not in best]
        mistakes = [no_column(name, spare) for name in absent[:12] if whole or not best]
        for place, columns in best.items():
            name = quote(self.names[place])
            if len(columns) > 1:
                numbers = " and ".join(str(i + 1) for i in columns)
                mistakes.append(f"columns {numbers} could each be {name}")
            elif used[columns[0]] > 1:
                mistakes.append(f"column {columns[0] + 1} fits both {name} and another name")
        if mistakes:
            raise InputError(
                f"{'; '.join(mistakes[:12])}. The header has {listing(titles)}; "
                "rename the columns, or the sensors and inputs in the problem file"
            )
        for place, (column,) in best.items():
            unit = unit_of(titles, units, column)
            if mistake := check_unit(self.names[place], titles[column], unit):
                raise InputError(mistake)
        return {place: columns[0] for place, columns in best.items()}


def unit_of(titles: Sequence[str], units: Sequence[str], column: int) -> str:
    """A column's unit, from its title or from the row of units."""
    below = fold(units[column]).strip("()[] ") if column < len(units) else ""
    own = name_and_unit(titles[column])[1]
    return below if known_unit(below) or not own else own


def no_column(name: str, spare: Sequence[str]) -> str:
    """That a name is missing, with the title that comes close."""
    hint = suggestion(name, spare)
    return f"no column {quote(name)}" + f" ({hint})" * hint.endswith("?")


def _keys(title: str) -> Iterator[tuple[object, ...]]:
    stem, unit = split_unit(title)
    loose = name_and_unit(title)[0]
    yield from (("exact", title.strip()), ("folded", fold(title)), ("stem", stem))
    yield from (("both", stem, unit), ("squeezed", squeeze(title)))
    yield from (("loose", squeeze(stem)), ("loose", squeeze(loose)))
    # A topic or an entity has the name at its end: lab/heater_1, sensor.heater_1.
    for text in {stem, loose}:
        yield from (("tail", squeeze(text[mark.end() :])) for mark in _PATH.finditer(text))

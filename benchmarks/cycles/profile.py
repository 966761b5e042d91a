"""Where the cycles of a generated node's poll go."""

from bisect import bisect_right
from collections import Counter
from linecache import getline
from pathlib import Path

from elftools.elf.elffile import ELFFile

from .contest import Entry


def lines(entry: Entry) -> list[str]:
    """For each call, each line of C that ran, in order. Inlined code counts for its own line."""
    sources = entry.candidate.file.parent
    places = _line_table(sources / "callable.elf", {path.name for path in sources.iterdir()})
    starts, result = sorted(places), [f"{sources}, by {entry.candidate.name}"]
    for call, cost in entry.calls.items():
        counts = Counter[tuple[str, int]]()
        for address, cycles in cost.timed.items():
            index = bisect_right(starts, address) - 1
            counts[places[starts[index]] if index >= 0 else ("", 0)] += cycles
        result.append(f"{call}: {cost.cycles} cycles, {cost.instructions} instructions")
        result += [
            f"{count:8}  {name}:{line}  {getline(str(sources / name), line).strip()[:100]}"
            if name
            else f"{count:8}  (support routines)"
            for (name, line), count in sorted(counts.items())
        ]
    return result


def _line_table(program: Path, names: set[str]) -> dict[int, tuple[str, int]]:
    """The file and line that begin at each address, for the C files with these names."""
    places = {}
    with program.open("rb") as stream:
        dwarf = ELFFile(stream).get_dwarf_info()
        for unit in dwarf.iter_CUs():
            if Path(unit.get_top_DIE().attributes["DW_AT_name"].value.decode()).name not in names:
                continue
            table = dwarf.line_program_for_CU(unit)
            files = [Path(entry.name.decode()).name for entry in table["file_entry"]]
            first = 0 if table["version"] >= 5 else 1
            for state in (row.state for row in table.get_entries() if row.state):
                if state.end_sequence:
                    places.setdefault(state.address, ("", 0))
                else:
                    places[state.address] = (files[state.file - first], state.line)
    return places

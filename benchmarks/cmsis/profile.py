"""Where a step's instructions go, by function and by line."""

from bisect import bisect_right
from collections import Counter
from linecache import getline
from pathlib import Path

from elftools.elf.elffile import ELFFile

from estimesh.firmware.compilers.elf import read_elf

from .contest import Entry


def by_function(entry: Entry) -> list[str]:
    """One line per function, the dearest first. Inlined code counts for its caller."""
    elf, counts = read_elf(entry.program), Counter[str]()
    for address, count in entry.step.executed.items():
        counts[elf.locate(address)] += count
    return [f"{count:8}  {name}" for name, count in counts.most_common()]


def by_line(entry: Entry, sources: Path) -> list[str]:
    """Each line in `sources` that ran, in order. Inlined code counts for its own line."""
    places = _line_table(entry.program, {path.name for path in sources.iterdir()})
    starts, counts = sorted(places), Counter[tuple[str, int]]()
    for address, count in entry.step.executed.items():
        index = bisect_right(starts, address) - 1
        counts[places[starts[index]] if index >= 0 else ("", 0)] += count
    return [
        f"{count:8}  {name}:{line}  {getline(str(sources / name), line).strip()[:100]}"
        if name
        else f"{count:8}  (support routines)"
        for (name, line), count in sorted(counts.items())
    ]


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

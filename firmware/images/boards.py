"""The boards that an image can be linked for. Each is a folder with board.c and board.ld."""

from dataclasses import dataclass
from pathlib import Path

from ... import runtime_c
from ...design.errors import InputError
from ..compilers.targets import TARGETS, Target, find_target, with_float_abi

FOLDER = runtime_c.FOLDER / "boards"

BOARDS = {
    "pico": "cortex-m0plus",
    "microbit": "cortex-m0plus",
    "mps2-an386": "cortex-m4f",
    "riscv-virt": "rv32imc",
}
"""Each built-in board's target. A target's first board is its default."""


@dataclass(frozen=True)
class Board:
    """A port of the image to one board."""

    name: str
    target: Target
    folder: Path

    @property
    def built_in(self) -> bool:
        """False for a user's own folder, whatever its name."""
        return self.folder.parent == FOLDER


def find_board(target: str | None, board: str | None, float_abi: str | None = None) -> Board | None:
    """The board that a target, a built-in name or a user's folder means. None without either."""
    if board is None:
        if target is None:
            if float_abi is not None:
                raise InputError("--float-abi needs --target or --board")
            return None
        board = next(name for name in BOARDS if TARGETS[BOARDS[name]] == find_target(target))
    if board in BOARDS:
        if target not in (None, BOARDS[board]):
            raise InputError(f"the board {board} is for {BOARDS[board]}, not {target}")
        return Board(board, with_float_abi(TARGETS[BOARDS[board]], float_abi), FOLDER / board)
    folder = Path(board).resolve()
    if not folder.is_dir():
        raise InputError(
            f'unknown board "{board}"; choose one of {", ".join(BOARDS)}, '
            "or give a folder with your own board.c and board.ld"
        )
    for name in ("board.c", "board.ld"):
        if not (folder / name).is_file():
            raise InputError(f"{board}: a board's folder needs a file {name}")
    if target is None:
        raise InputError(f"{board}: say which core this board has, with --target")
    return Board(folder.name, with_float_abi(find_target(target), float_abi), folder)

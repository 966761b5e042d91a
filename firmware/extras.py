"""Compilers, emulators and interpreters are extras. A command that lacks one names it."""

from importlib.util import find_spec

from ..design.errors import InputError


def require(module: str, extra: str, purpose: str) -> None:
    """Stop with advice unless `module` is installed."""
    if find_spec(module) is None:
        raise InputError(
            f'{purpose} needs {module}, which comes with the extra "{extra}": '
            f"install estimesh[{extra}], or estimesh[all] for every tool"
        )

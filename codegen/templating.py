"""The Jinja2 environment for source code, and the fixed C that goes beside it."""

from functools import cache

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from .. import runtime_c, templates
from .names import comment_text


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=FileSystemLoader(templates.FOLDER),
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters["comment"] = comment_text
    return environment


def render_template(template: str, /, **values: object) -> str:
    """Fill in a file of templates/. Nothing is escaped: pass users' names through `| comment`."""
    return _environment().get_template(template).render(**values)


def runtime_file(name: str) -> str:
    """The text of a file of runtime_c/."""
    return (runtime_c.FOLDER / name).read_text(encoding="utf-8")

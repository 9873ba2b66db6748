"""A Sphinx extension that gives each public name a page, from its docstring."""

import dataclasses
import importlib
import inspect
import pkgutil
import re
from types import ModuleType

from generated import directive, write_page
from numpy.typing import ArrayLike
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.util.typing import stringify_annotation

from rabs_gym.data.options import SITE_OPTIONS, TRACE_OPTIONS

MODULES = [
    "rabs_gym",
    *(f"rabs_gym.{name}" for name in ("baselines", "agents", "data", "wrappers")),
]
_READER_OPTIONS = {
    "rabs_gym.data.read_sites": SITE_OPTIONS,
    "rabs_gym.data.read_trace": TRACE_OPTIONS,
}


def _write_pages(app: Sphinx) -> None:
    for module in map(importlib.import_module, MODULES):
        _write_module(app, module)
        for name in module.__all__:
            blocks = [directive("currentmodule", module.__name__), _entry(module, name)]
            write_page(app, f"{module.__name__}.{name}", name, blocks)


def _write_module(app: Sphinx, module: ModuleType) -> None:
    pages = [f"{module.__name__}.{name}" for name in module.__all__]
    blocks = [
        directive("automodule", module.__name__),
        directive("autosummary", lines=[":nosignatures:", "", *module.__all__]),
        directive("toctree", lines=[":hidden:", "", *pages]),
    ]
    write_page(app, module.__name__, module.__name__, blocks)


def _entry(module: ModuleType, name: str) -> str:
    value = getattr(module, name)
    if not isinstance(value, type):
        return directive("autofunction", name)
    # Those under "Attributes:" get their entries from the class's docstring.
    listed = re.findall(r"^ {4}(\w+): ", _docstring(value).partition("Attributes:")[2], re.M)
    listed += _field_meanings(value)
    members = [each for each in _public_members(value) if each not in listed]
    options = [f":members: {', '.join(members)}", ":undoc-members:"]
    return directive("autoclass", name, options if members else [])


def _docstring(value: object) -> str:
    return inspect.cleandoc(value.__doc__ or "")


def _is_ours(kind: type) -> bool:
    return kind.__module__.startswith("rabs_gym")


def _public_members(kind: type) -> list[str]:
    """Return the members that rabs-gym defines, without those of Gymnasium's or SB3's classes."""
    ours = filter(_is_ours, kind.__mro__)
    names = {name for base in ours for name in (*inspect.get_annotations(base), *vars(base))}
    return sorted(name for name in names if not name.startswith("_"))


def _field_meanings(kind: object) -> dict[str, str]:
    """Return what a dataclass says of its fields in their metadata, as for the flags' help."""
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    return {each.name: each.metadata["meaning"] for each in fields if "meaning" in each.metadata}


def _overridden(name: str) -> str | None:
    """Return the full name of the other library's member that this one overrides, if any."""
    owner, _, member = name.rpartition(".")
    for base in reversed(getattr(pkgutil.resolve_name(owner), "__mro__", ())):
        if not _is_ours(base) and member in (*vars(base), *inspect.get_annotations(base)):
            return f"{base.__module__}.{base.__name__}.{member}"
    return None


def _complete_docstring(
    app: Sphinx, what: str, name: str, value: object, options: object, lines: list[str]
) -> None:
    """Add the descriptions that the code keeps as data, and warn of a name that has none."""
    if what == "class" and (meanings := _field_meanings(value)):
        lines += ["", "Attributes:", *(f"    {key}: {text}." for key, text in meanings.items())]
    if name in _READER_OPTIONS:
        lines += ["", "Keyword Args:"]
        for option in _READER_OPTIONS[name]:
            choices = option.kind if isinstance(option.kind, tuple) else ()
            one_of = f" One of {', '.join(f'``{each!r}``' for each in choices)}." if choices else ""
            lines.append(f"    {option.keyword}: {option.help}{one_of}")
    if not any(lines):
        if original := _overridden(name):
            lines += [f"As in ``{original}``.", ""]
        else:
            logging.getLogger(__name__).warning("%s is public, so it needs a docstring.", name)


def _keep_colons(
    app: Sphinx, what: str, name: str, value: object, options: object, lines: list[str]
) -> None:
    """Put an empty type where napoleon would take the words before a colon for a type.

    It does so in the first line of a property, of an attribute and of a section on results.
    """
    starts = [i + 1 for i, line in enumerate(lines) if line.strip() in ("Returns:", "Yields:")]
    if what in ("attribute", "data", "property") and any(lines):
        starts.append(0)
    for i in starts:
        lines[i] = re.sub(r"^\s*", r"\g<0>: ", lines[i])


def _shorten_signature(
    app: Sphinx, what: str, name: str, value: object, options: object, *parts: str | None
) -> tuple[str | None, ...]:
    """Return the arguments and the result without the long forms of NumPy's type aliases."""

    def shorten(text: str) -> str:
        text = text.replace(stringify_annotation(ArrayLike, "smart"), "ArrayLike")
        text = re.sub(r"(ndarray)\[tuple\[[^]]*\], [\w.~]*dtype\[[^]]*\]\]", r"\1", text)
        return text.replace("<factory>", "...")  # Sphinx cannot parse a dataclass's mark.

    return tuple(part and shorten(part) for part in parts)


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", _write_pages)
    app.connect("autodoc-process-signature", _shorten_signature)
    app.connect("autodoc-process-docstring", _complete_docstring, priority=400)  # Before napoleon.
    app.connect("autodoc-process-docstring", _keep_colons, priority=450)

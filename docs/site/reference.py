"""The rendered API: a page for each subject in docs/api.md, and one for what functions return."""

import inspect
import re
import shutil
import typing
from functools import cache, cached_property
from pathlib import Path

from docutils import nodes
from sphinx import addnodes
from sphinx.util import logging

import hepcluster as hc
from hepcluster.inference.methods.base import Method

logger = logging.getLogger(__name__)

FOLDER = "docs/reference"
RETURNED = "Returned objects"
# Members that a class has from these are not its own.
FOREIGN_BASES = "object, tuple, dict, Mapping, BaseException"
NOT_LINKED = (nodes.title, nodes.reference, addnodes.pending_xref)
PUBLIC = {f"hc.{name}": getattr(hc, name) for name in hc.__all__ if name != "plot"}
PUBLIC |= {f"hc.plot.{name}": getattr(hc.plot, name) for name in hc.plot.__all__}


def subjects(page):
    """The public names by the first column of the page's first table."""
    found = {}
    for subject, names in re.findall(r"^\| \[?([^]|]+?)(?:\]\S*)? \|(.*`hc\..*)", page, re.M):
        for name in re.findall(r"`(hc\.\w+)`", names):
            new = [n for n in PUBLIC if n == name or n.startswith(f"{name}.")]
            if new and not any(new[0] in listed for listed in found.values()):
                found.setdefault(subject, []).extend(new)
    for name in sorted(set(PUBLIC).difference(*found.values())):
        logger.warning("%s is not in the table of docs/api.md", name)
    return found


def has_members(obj):
    """A method is its options. What it does with them is the fit's business."""
    return inspect.isclass(obj) and not issubclass(obj, Method | BaseException)


def result_types(member):
    """The package's classes in the type that a function or a property returns."""
    function = member.func if isinstance(member, cached_property) else member
    function = function.fget if isinstance(function, property) else function
    if not inspect.isfunction(function) or not function.__module__.startswith("hepcluster"):
        return []
    hint = inspect.get_annotations(function).get("return")
    return classes_in(function.__globals__.get(hint) if isinstance(hint, str) else hint)


def classes_in(hint):
    if arguments := typing.get_args(hint):
        return [found for argument in arguments for found in classes_in(argument)]
    ours = inspect.isclass(hint) and hint.__module__.startswith("hepcluster")
    return [hint] if ours and typing.Protocol not in hint.__bases__ else []


@cache
def returned():
    """The classes that users are handed but cannot import, directly or through one another."""
    found = list(PUBLIC.values())
    for obj in found:
        types = result_types(obj)
        if has_members(obj):
            members = inspect.getmembers_static(obj)
            types += [t for name, m in members if name[0] != "_" for t in result_types(m)]
            fields = inspect.get_annotations(obj).items()
            types += [t for name, hint in fields if name[0] != "_" for t in classes_in(hint)]
        found += [new for new in dict.fromkeys(types) if new not in found]
    return found[len(PUBLIC) :]


def path_of(obj):
    names = [name for name, public in PUBLIC.items() if public is obj]
    return f"hepcluster{names[0][2:]}" if names else f"{obj.__module__}.{obj.__name__}"


def entry(obj):
    lines = [f".. auto{'class' if inspect.isclass(obj) else 'function'}:: {path_of(obj)}"]
    if has_members(obj):
        lines += ["   :members:", "   :undoc-members:", f"   :inherited-members: {FOREIGN_BASES}"]
        # What the docstring lists under Args or Attributes needs no empty entry beside that.
        if listed := re.findall(r"^    ([\w, ]+):", inspect.getdoc(obj) or "", re.M):
            lines.append(f"   :exclude-members: {', '.join(listed)}")
    return "\n".join(lines)


def write_pages(app):
    root = Path(app.srcdir)
    listed = subjects((root / "docs/api.md").read_text(encoding="utf-8"))
    pages = {title: [PUBLIC[name] for name in names] for title, names in listed.items()}
    pages[RETURNED] = returned()
    shutil.rmtree(root / FOLDER, ignore_errors=True)
    (root / FOLDER).mkdir()
    app.reference_pages = []
    for title, objects in pages.items():
        document = f"{FOLDER}/{re.sub('[^a-z]+', '-', title.lower())}"
        text = "\n\n".join([f"{title}\n{'=' * len(title)}", *map(entry, objects)])
        (root / f"{document}.rst").write_text(f"{text}\n", encoding="utf-8")
        app.reference_pages.append(document)


def hide_constructor(app, what, name, obj, options, signature, returns):
    """Only the package makes results."""
    if what == "class" and (obj in returned() or re.search(r"[( ]_", signature or "")):
        return "", None
    return None


def link_result(app, what, name, obj, options, lines):
    if what == "attribute" and lines and lines[0].startswith("Alias for field number"):
        lines.clear()
    if types := result_types(obj):
        links = ", ".join(f":class:`~{path_of(t)}`" for t in dict.fromkeys(types))
        lines += ["", f"See {links} for what it returns.", ""]


def link_names(app, doctree):
    """`hc.name` in any page leads to its entry."""
    targets = {name: path_of(obj) for name, obj in PUBLIC.items()}
    targets |= {o.__name__: path_of(o) for o in (*returned(), *PUBLIC.values()) if has_members(o)}
    for code in list(doctree.findall(nodes.literal)):
        name = code.astext().partition("(")[0]
        if name in targets and not isinstance(code.parent, NOT_LINKED):
            link = addnodes.pending_xref("", refdomain="py", reftype="obj", reftarget=targets[name])
            code.replace_self(link)
            link += code


def tidy(app, doctree):
    """Show names as they are typed, and a dash between an argument and its description."""
    for prefix in doctree.findall(addnodes.desc_addname):
        typed = {"hepcluster.": "hc.", "hepcluster.plot.": "hc.plot."}.get(prefix.astext(), "")
        prefix[:] = [nodes.Text(typed)]
    for text in list(doctree.findall(nodes.Text)):
        if text == " -- ":
            text.parent.replace(text, nodes.Text(" \N{EN DASH} "))


def setup(app):
    app.connect("builder-inited", write_pages)
    app.connect("autodoc-process-signature", hide_constructor)
    app.connect("autodoc-process-docstring", link_result)
    app.connect("doctree-read", link_names)
    app.connect("doctree-read", tidy)

"""Docstrings are written for `help()`. This keeps Sphinx from reading their formulas as markup."""

import re

CODE = re.compile(r"(`+[^`]*`+)")
# |M|, a * b and a name that ends in an underscore.
MARKUP = re.compile(r"(\||\*|(?<=\w)_(?!\w))")
BEFORE_NAPOLEON = 400


def escaped(text):
    parts = CODE.split(text)
    parts[::2] = [MARKUP.sub(r"\\\1", part) for part in parts[::2]]
    # An escaped space, which is not shown, lets code touch the words beside it.
    parts[1::2] = [rf"{code}\ " for code in parts[1::2]]
    return re.sub(r"`\\ (?!\w)", "`", "".join(parts))


def as_restructured_text(app, what, name, obj, options, lines):
    """Show indented paragraphs of the description as typed, and escape the rest."""
    paragraphs, in_section = [], False
    for paragraph in "\n".join(lines).split("\n\n"):
        indented = paragraph.startswith(" ")
        if not indented:
            in_section = bool(re.match(r"[A-Z][\w ]*:\n +", paragraph))
        if ">>> " in paragraph or paragraph.startswith(".. "):
            paragraphs.append(paragraph)
        elif indented and not in_section:
            announced = paragraphs and paragraphs[-1].endswith("::")
            paragraphs += [paragraph] if announced else ["::", paragraph]
        else:
            paragraphs.append(re.sub(r"^( *)\\\* ", r"\1* ", escaped(paragraph), flags=re.M))
    lines[:] = "\n\n".join(paragraphs).split("\n")
    if what in ("attribute", "property") and ":" in lines[0]:
        lines[0] = f": {lines[0]}"  # Napoleon takes what precedes the first colon for a type.


def setup(app):
    app.connect("autodoc-process-docstring", as_restructured_text, priority=BEFORE_NAPOLEON)

"""Formulas become MathML as the site is built, so a browser needs no script and no network."""

import re

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.util import logging

logger = logging.getLogger(__name__)


def mathml(node, display):
    try:
        markup = convert(node.astext(), display=display)
    except Exception as error:  # Its errors have no common base.
        logger.warning("Cannot typeset %s: %r", node.astext(), error, location=node)
        return ""
    # The converter passes a command that it does not know through as text.
    for command in re.findall(r"\\[a-zA-Z]+", markup):
        logger.warning("Unknown command %s in a formula", command, location=node)
    return markup


def visit_inline(translator, node):
    translator.body.append(mathml(node, "inline"))
    raise nodes.SkipNode


def visit_block(translator, node):
    translator.body += [translator.starttag(node, "div", CLASS="math"), mathml(node, "block")]
    translator.body.append("</div>\n")
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (visit_inline, None), (visit_block, None))

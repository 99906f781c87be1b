"""A Markdown extension that renders formulas as MathML, so that the site needs no script."""

import html
import re

from latex2mathml.converter import convert
from markdown import Extension
from markdown.postprocessors import Postprocessor

_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def _rendered(match):
    display = "block" if match[1] == "div" else "inline"
    return convert(html.unescape(match[2]).strip(), display=display)


class _Render(Postprocessor):
    def run(self, text):
        return _FORMULA.sub(_rendered, text)


class MathML(Extension):
    def extendMarkdown(self, md):
        md.postprocessors.register(_Render(md), "mathml", 0)

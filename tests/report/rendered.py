"""Readers of what the report renders: its page as a tree, and its terminal output as lines."""

import io
import re
from html.parser import HTMLParser
from xml.etree.ElementTree import TreeBuilder

from xvalib.report.page import render_page
from xvalib.report.terminal import print_results


class Parser(HTMLParser):
    def __init__(self):
        super().__init__()
        self.tree = TreeBuilder()

    def handle_starttag(self, tag, attrs):
        self.tree.start(tag, dict(attrs))
        if tag in ("meta", "link"):
            self.tree.end(tag)

    def handle_endtag(self, tag):
        assert self.tree.end(tag).tag == tag

    def handle_data(self, data):
        self.tree.data(data)


def parse(results):
    parser = Parser()
    parser.feed(render_page(results, "1.2.3"))
    return parser.tree.close()


def text(node):
    return "".join(node.itertext())


def section(page, anchor):
    return page.find(f".//section[@id='{anchor}']")


def rows(node):
    return [[text(cell) for cell in row] for row in node.iter("tr")]


def read_off(figure, outline):
    """Return the amounts that a reader gets by holding the drawn points against the labelled axis."""
    svg = figure.find("svg")
    levels = [float(line.get("y1")) for line in svg.iter("line") if line.get("y1") == line.get("y2")]
    top = text(svg.findall("text")[len(levels) - 1])
    per_pixel = float(top[:-1]) * {"k": 1e3, "m": 1e6}[top[-1]] / (levels[0] - levels[-1])
    return [(levels[0] - float(y)) * per_pixel for y in re.findall(r",([\d.]+)", outline)]


def printed(results):
    file = io.StringIO()
    print_results(results, file)
    return file.getvalue()


def lines(results):
    return [" ".join(line.split()) for line in printed(results).splitlines()]

"""Readers of what the report renders: its page as a tree, and its terminal output as lines."""

import io
import json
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
        if tag in ("meta", "link", "input"):
            self.tree.end(tag)

    def handle_endtag(self, tag):
        assert self.tree.end(tag).tag == tag

    def handle_data(self, data):
        self.tree.data(data)


def parse(results, answer=None):
    return parse_text(render_page(results, "1.2.3", answer))


def parse_text(page):
    parser = Parser()
    parser.feed(page)
    return parser.tree.close()


def text(node):
    """Return what a reader with no scripts sees."""
    if node.tag in ("script", "style"):
        return ""
    return (node.text or "") + "".join(text(child) + (child.tail or "") for child in node)


def section(page, anchor):
    return page.find(f".//*[@id='{anchor}']")


def rows(node):
    """Return the text of each cell; that of a heading without its unit."""
    return [[cell.text if cell.tag == "th" else text(cell) for cell in row] for row in node.iter("tr")]


def cards(node):
    """Return the lines of each card, by its heading."""
    found = (each for each in node.iter("div") if each.get("class") == "card")
    return {text(card[0]): [text(line) for line in card[1:]] for card in found}


def drawings(node):
    """Return what each chart is given to draw, with its lines and bands by label."""
    found = [json.loads(figure.find("script").text) for figure in node.iter("figure")]
    return [each | {part["label"]: part for part in each.get("lines", []) + each.get("bands", [])} for each in found]


def printed(results):
    file = io.StringIO()
    print_results(results, file)
    return file.getvalue()


def lines(results):
    return [" ".join(line.split()) for line in printed(results).splitlines()]

"""ORE's XML as a tree that knows its lines and its unread elements."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar, overload
from xml.etree import ElementTree
from xml.parsers import expat

from xvalib.errors import InputError, Problem

T = TypeVar("T")
D = TypeVar("D")
LARGEST_FILE = 1 << 30  # bytes; 100,000 swaps take a quarter of that
_DEEPEST = 64
_REQUIRED: Any = object()


@dataclass(frozen=True)
class OreProblem(Problem):
    """A problem in one of ORE's files. `row` is a line, and `column` an element or a parameter."""

    def __str__(self) -> str:
        place = [self.file, *([f"line {self.row}"] if self.row else []), *([self.column] if self.column else [])]
        return f"{self.label + ': ' if self.label else ''}{', '.join(place)}: {self.cause}"


class OreError(InputError):
    """One problem in ORE's files. It ends the import, unless it concerns a trade or setting that can be left out."""

    def __init__(self, file: str, cause: str, line: int | None = None, element: str | None = None) -> None:
        self.fault = OreProblem(file, line, element, cause)
        super().__init__([self.fault])


class Node:
    __slots__ = ("attributes", "children", "file", "is_read", "line", "tag", "text")

    def __init__(self, tag: str, attributes: dict[str, str], file: str, line: int) -> None:
        self.tag, self.attributes, self.file, self.line = tag, attributes, file, line
        self.text, self.is_read = "", False
        self.children: list[Node] = []

    @property
    def name(self) -> str:
        return self.attributes.get("name", self.tag) if self.tag == "Parameter" else self.tag

    @property
    def is_empty(self) -> bool:
        return not self.text and all(child.is_empty for child in self.children)

    def error(self, cause: str) -> OreError:
        return OreError(self.file, cause, self.line, self.name)

    def all(self, name: str) -> list["Node"]:
        found = [child for child in self.children if child.name == name]
        for child in found:
            child.is_read = True
        return found

    def child(self, name: str) -> "Node | None":
        """Return the child of that name, or None if it is absent or empty. A `Parameter` goes by its name attribute."""
        found = [child for child in self.all(name) if not child.is_empty]
        if len(found) > 1:
            raise found[1].error(f"is already given on line {found[0].line}")
        return found[0] if found else None

    def need(self, name: str) -> "Node":
        if (child := self.child(name)) is None:
            raise self.error(f"has no {name}")
        return child

    def items(self, group: str, name: str) -> list["Node"]:
        """Return the filled elements of a group, such as each `Rate` of `Rates`."""
        parent = self.child(group)
        return [child for child in parent.all(name) if not child.is_empty] if parent else []

    def parsed(self, parse: Callable[[str], T]) -> T:
        try:
            return parse(self.text)
        except ValueError as error:
            raise self.error(str(error)) from None

    def attribute(self, name: str, parse: Callable[[str], T]) -> T:
        try:
            return parse(self.attributes.get(name, ""))
        except ValueError as error:
            raise self.error(f"its {name}: {error}") from None

    @overload
    def value(self, name: str, parse: Callable[[str], T]) -> T: ...
    @overload
    def value(self, name: str, parse: Callable[[str], T], default: D) -> T | D: ...
    def value(self, name: str, parse: Callable[[str], Any], default: Any = _REQUIRED) -> Any:
        child = self.need(name) if default is _REQUIRED else self.child(name)
        return default if child is None else child.parsed(parse)

    def expect(self, name: str, parse: Callable[[str], T], usual: T, otherwise: str) -> None:
        """Raise unless the element is absent or has its usual value: no other can be carried over."""
        if (child := self.child(name)) is not None and child.parsed(parse) != usual:
            raise child.error(f'is "{child.text}", and {otherwise}')

    def ignore(self, *names: str) -> None:
        """Mark as read these children, which have no bearing on any result."""
        for child in self.children:
            if child.name in names:
                for each in child.walk():
                    each.is_read = True

    def walk(self) -> Iterator["Node"]:
        yield self
        for child in self.children:
            yield from child.walk()

    def unread(self) -> Iterator["Node"]:
        for child in self.children:
            if child.is_read:
                yield from child.unread()
            elif not child.is_empty:
                yield child

    def refuse_unread(self) -> None:
        for child in self.unread():
            raise child.error("the engine has nothing like it")

    def to_element(self) -> ElementTree.Element:
        element = ElementTree.Element(self.tag, self.attributes)
        element.text = self.text
        element.extend(child.to_element() for child in self.children)
        return element


def read_bytes(path: Path) -> bytes:
    try:
        if path.exists() and not path.is_file():
            raise OreError(str(path), "is a folder or a special file")
        if path.stat().st_size > LARGEST_FILE:
            raise OreError(str(path), f"is larger than the limit of {LARGEST_FILE:,} bytes")
        return path.read_bytes()
    except OSError as error:
        raise OreError(str(path), f"cannot be read: {error.strerror}") from None


def read_xml(path: Path, root: str) -> Node:
    """Return the file's root. A DOCTYPE is refused, so no entity is expanded and no other file or address is opened."""
    file, parser = path.name, expat.ParserCreate()
    open_nodes = [Node("", {}, file, 0)]
    texts: list[list[str]] = [[]]

    def start(tag: str, attributes: dict[str, str]) -> None:
        if len(open_nodes) > _DEEPEST:
            raise OreError(file, f"elements are nested more than {_DEEPEST} deep", parser.CurrentLineNumber)
        node = Node(tag, attributes, file, parser.CurrentLineNumber)
        open_nodes[-1].children.append(node)
        open_nodes.append(node)
        texts.append([])

    def end(_: str) -> None:
        open_nodes.pop().text = "".join(texts.pop()).strip()

    def refuse_doctype(*_: object) -> None:
        raise OreError(file, "a DOCTYPE is not read, since ORE's files need none. Remove it", parser.CurrentLineNumber)

    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = lambda text: texts[-1].append(text)
    parser.StartDoctypeDeclHandler = refuse_doctype
    try:
        parser.Parse(read_bytes(path), True)
    except expat.ExpatError as error:
        cause = f"is not well-formed XML: {expat.ErrorString(error.code)} at character {error.offset + 1}"
        raise OreError(file, cause, error.lineno) from None
    except (LookupError, ValueError) as error:
        raise OreError(file, f"its encoding cannot be read ({error}). Save it as UTF-8", 1) from None
    (top,) = open_nodes[0].children
    if top.tag != root:
        raise top.error(f"this file should begin with <{root}>")
    return top


def parse_real(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        raise ValueError(f'"{text}" is not a number') from None
    if not math.isfinite(value):
        raise ValueError(f'"{text}" is not a finite number')
    return value


def parse_positive(text: str) -> float:
    if (value := parse_real(text)) <= 0.0:
        raise ValueError(f"must be above 0, and is {text}")
    return value

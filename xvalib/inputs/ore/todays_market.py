"""Which curve ORE uses for what: `todaysmarket.xml` and `curveconfig.xml`."""

from functools import cached_property
from xml.etree.ElementTree import Element, SubElement

from xvalib.errors import did_you_mean
from xvalib.inputs.ore.elements import Node, read_xml
from xvalib.inputs.ore.master import Master

COMPLETE = "xva-import"  # the id of the configuration that `with_complete` adds


class TodaysMarket:
    def __init__(self, master: Master) -> None:
        self._master = master
        self._root = read_xml(master.files("marketConfigFile")[0], "TodaysMarket")
        self._configurations = {each.attributes.get("id"): each for each in self._root.all("Configuration")}
        self._sections: dict[tuple[str, str], dict[str, Node]] = {}

    def spec(self, section: str, name: str, configuration: str) -> Node:
        """Its text is like `Yield/EUR/EUR1D`. What a configuration lacks comes from the default one."""
        if configuration != "default" and configuration not in self._configurations:
            raise self._root.unfit(f'has no Configuration "{configuration}"')
        entries = self._entries(section, configuration)
        if (node := entries.get(name) or self._entries(section, "default").get(name)) is None:
            raise self._root.unfit(f'its {section} have no "{name}"{did_you_mean(name, entries)}')
        return node

    def definition(self, kind: str, spec: Node) -> Node:
        """A `DefaultCurve` or an `EquityCurve` of the curve configuration."""
        if (node := self._definitions.get((kind, curve_id(spec)))) is None:
            raise spec.unfit(f'the curve configuration has no {kind} "{curve_id(spec)}"')
        return node

    def with_complete(self, configuration: str) -> Element:
        """The file, plus a copy of a configuration that names every section. ORE reports no others' curves."""
        root = self._root.to_element()
        complete = Element("Configuration", id=COMPLETE)
        for section in dict.fromkeys(each.tag for each in self._root.children if each.tag != "Configuration"):
            wanted = self._section_id(section, configuration)
            if any(group.attributes.get("id", "default") == wanted for group in self._root.all(section)):
                SubElement(complete, section + "Id").text = wanted
        root.insert(0, complete)
        return root

    def _section_id(self, section: str, configuration: str) -> str:
        chosen = (self._configurations.get(name) for name in (configuration, "default"))
        return next((node.text for each in chosen if each and (node := each.child(section + "Id"))), "default")

    def _entries(self, section: str, configuration: str) -> dict[str, Node]:
        if (section, configuration) not in self._sections:
            wanted = self._section_id(section, configuration)
            self._sections[section, configuration] = {
                entry.attributes.get("name") or entry.attributes.get("currency", ""): entry
                for group in self._root.all(section)
                if group.attributes.get("id", "default") == wanted
                for entry in group.children
            }
        return self._sections[section, configuration]

    @cached_property
    def _definitions(self) -> dict[tuple[str, str], Node]:
        roots = [read_xml(file, "CurveConfiguration") for file in self._master.files("curveConfigFile")]
        return {
            (kind, node.value("CurveId", str)): node
            for root in roots
            for kind in ("DefaultCurve", "EquityCurve")
            for node in root.items(kind + "s", kind)
        }


def curve_id(spec: Node) -> str:
    return spec.text.split("/", 2)[-1]

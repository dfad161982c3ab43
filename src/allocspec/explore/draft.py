"""A design as the page holds it: YAML text and a scenario, and the edits that the page offers."""

from dataclasses import dataclass, replace

from allocspec.explore.editing import as_yaml, with_item, with_value
from allocspec.explore.layout import Route, Span, layout
from allocspec.spec.scalars import FLAGS


@dataclass(frozen=True)
class Draft:
    text: str
    scenario: str | None = None

    @classmethod
    def of(cls, text: str, scenario: str | None) -> "Draft":
        """With the line ends that a browser's text box has."""
        return cls(text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n"), scenario)

    @property
    def readable(self) -> bool:
        return layout(self.text) is not None

    @property
    def scenarios(self) -> list[str]:
        """The one in force is among them even if the text has lost it."""
        section = self.find(["scenarios"])
        return list(dict.fromkeys([*(section.entries if section else ()), *filter(None, [self.scenario])]))

    @property
    def integer(self) -> bool:
        flag = self.find([*self.section("solver"), "integer"])
        return flag is None or FLAGS.get(flag.text.lower(), True)

    def find(self, route: Route) -> Span | None:
        root = layout(self.text)
        return root and root.find(*route)

    def section(self, *names: str) -> tuple[str, ...]:
        """The route to the section in force: the scenario's own if it has one, or else the spec's."""
        routes = [("scenarios", self.scenario, name) for name in names if self.scenario is not None]
        return next((r for r in [*routes, *((name,) for name in names)] if self.find(r)), names[:1])

    def with_entry(self, route: Route, entry: str) -> "Draft":
        return replace(self, text=with_value(self.text, route, as_yaml(entry)))

    def with_integer(self, integer: bool) -> "Draft":
        if integer == self.integer:
            return self
        return replace(self, text=with_value(self.text, [*self.section("solver"), "integer"], str(integer).lower()))

    def with_step(self, step: str) -> "Draft":
        """With one more step of `refine`."""
        return replace(self, text=with_item(self.text, [*self.section("strata", "clusters"), "refine"], step))

"""The state of the page: the draft and its history, a split or merge on trial, the answers and the kept versions."""

from dataclasses import dataclass, replace
from pathlib import Path

from allocspec.explore.controls import controls, nudged
from allocspec.explore.draft import Draft
from allocspec.explore.editing import CannotEdit
from allocspec.explore.solving import Design, Refusal, solved
from allocspec.progress import Clock
from allocspec.spec import load


@dataclass(frozen=True, eq=False)
class Version:
    name: str
    design: Design


@dataclass(frozen=True)
class State:
    confirmed: Draft
    trial: str | None = None  # a step of `refine`

    def shown(self) -> Draft:
        return self.confirmed if self.trial is None else self.confirmed.with_step(self.trial)


class Workbench:
    """Edits change `draft` at once. Whoever solves it hands the answer to `record`.

    An edit that cannot be made raises CannotEdit and changes nothing.
    """

    def __init__(self, path: Path, start: Design) -> None:
        self.path, self.draft = path, start.draft
        self.answer: Design | Refusal = start
        self.design = start  # the last one that loaded
        self.settled = Version("the design before the trial", start)  # the last one with nothing on trial
        self.versions: tuple[Version, ...] = (Version("Start", start),)
        self.chosen = self.versions[0]
        self._state = State(start.draft)
        self._past: list[State] = []
        self._future: list[State] = []

    @classmethod
    def open(cls, source: str | Path, scenario: str | None = None) -> "Workbench":
        """Raises SpecError if the spec is invalid to begin with."""
        spec, clock = load(source, scenario), Clock()
        start = solved(Draft.of(spec.text or "", scenario), spec, clock)
        if clock.interrupted:
            raise KeyboardInterrupt
        return cls(Path(source), start)

    @property
    def trial(self) -> str | None:
        return self._state.trial

    @property
    def waiting(self) -> bool:
        return self.answer.draft != self.draft

    @property
    def current(self) -> bool:
        """Whether `design` is what the draft gives."""
        return self.answer is self.design and not self.waiting

    @property
    def baseline(self) -> Version:
        return self.settled if self.trial else self.chosen

    @property
    def can_undo(self) -> bool:
        return bool(self._past)

    @property
    def can_redo(self) -> bool:
        return bool(self._future)

    def record(self, answer: Design | Refusal) -> None:
        """The answer to an earlier draft is dropped."""
        if answer.draft != self.draft:
            return
        self.answer = answer
        if isinstance(answer, Design):
            self.design = answer
            if not self.trial:
                self.settled = replace(self.settled, design=answer)

    def write(self, text: str) -> None:
        """The text holds the step on trial, so typing in it adopts that step."""
        if (draft := Draft.of(text, self.draft.scenario)) != self.draft:
            self._move(State(draft))

    def enter(self, key: str, entry: str, nudge: int = 0) -> None:
        """Sets a control to the entry, or to the next round number above (1) or below (-1) the one it has."""
        draft = self._state.confirmed
        if (control := next((control for control in controls(draft) if control.key == key), None)) is None:
            raise CannotEdit("The YAML no longer has this entry.")
        entry = nudged(control, nudge > 0) if nudge else entry.strip()
        if entry != control.entry:
            self._move(replace(self._state, confirmed=draft.with_entry(control.route, entry)))

    def set_integer(self, integer: bool) -> None:
        self._move(replace(self._state, confirmed=self._state.confirmed.with_integer(integer)))

    def set_scenario(self, name: str | None) -> None:
        """A trial ends, since the scenario may have other strata."""
        if name != self.draft.scenario:
            self._move(State(replace(self._state.confirmed, scenario=name)))

    def try_step(self, step: str) -> None:
        """Takes the place of any step on trial."""
        self._move(replace(self._state, trial=step))

    def confirm(self) -> None:
        self._require_result("confirmed")
        self._move(State(self.draft))

    def discard(self) -> None:
        self._move(State(self._state.confirmed))

    def undo(self) -> None:
        if self._past:
            self._future.append(self._state)
            self._become(self._past.pop())

    def redo(self) -> None:
        if self._future:
            self._past.append(self._state)
            self._become(self._future.pop())

    def keep(self, name: str = "") -> None:
        self._require_result("kept")
        name = name.strip() or f"Version {len(self.versions)}"
        if any(version.name == name for version in self.versions):
            raise CannotEdit(f'There is a version "{name}" already. Choose another name.')
        self.versions += (Version(name, self.design),)

    def compare_with(self, at: int) -> None:
        self.chosen = self.versions[at]

    def restore(self, at: int) -> None:
        self._move(State(self.versions[at].design.draft))

    def _require_result(self, verb: str) -> None:
        if not self.current:
            raise CannotEdit(f"This can be {verb} once it {'is solved' if self.waiting else 'has no errors'}.")

    def _move(self, state: State) -> None:
        if state != (before := self._state):
            self._become(state)
            self._past.append(before)
            self._future.clear()

    def _become(self, state: State) -> None:
        self.draft, self._state = state.shown(), state
        self.record(self.answer)  # confirming or undoing can lead to the very text that is solved already

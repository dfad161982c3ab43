"""The classes that splits by a column make, such as `9<staff<=49`, traced through the steps of refinement."""

from collections.abc import Collection, Iterator, Sequence

from allocspec.frames.refining import Merge, Step, chosen


def classes(column: str, steps: Sequence[Step], stages: Sequence[Collection[str]]) -> dict[str, set[str]]:
    """By stratum, what its first split by `column` added to its name: empty if none did, and several after some merges.

    `stages` are the strata before each step, and after the last.
    """
    found = {name: {""} for name in stages[0]}
    for step, stage in zip(steps, stages[1:], strict=True):
        before, found = found, {}
        for old, new, label in _successors(step, list(before)):
            if new in stage:
                own = label if not isinstance(step, Merge) and step.column == column else ""
                found.setdefault(new, set()).update(so_far or own for so_far in before[old])
    return found


def _successors(step: Step, names: Sequence[str]) -> Iterator[tuple[str, str, str]]:
    """Each stratum, with a name that its units may get, and the label in that name."""
    for name, is_chosen in zip(names, chosen(names, step.strata), strict=True):
        if not is_chosen:
            yield name, name, ""
        elif isinstance(step, Merge):
            yield name, step.into, ""
        else:
            yield from ((name, f"{name}/{label}", label) for label in step.labels(name))

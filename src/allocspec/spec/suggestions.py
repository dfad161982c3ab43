"""What a writer may have meant by a key or word that the language does not have."""

from collections.abc import Collection

# Words from textbooks and other tools, each with the keys it may stand for.
_SYNONYMS = {
    "rse": "cv relative_error relative_standard_error",
    "max": "budget upper maximum at_most minimax",
    "min": "lower minimum minnumstrat at_least",
    "equals": "equal exactly",
    "sd": "std stdev stddev s sigma standard_deviation",
    "variance": "var s2",
    "var": "variance",
    "relvar": "rse cv",
    "mean": "average avg m proportion",
    "proportion": "p prop share prevalence",
    "size": "n population count",
    "id": "name stratum key",
    "file": "path csv table data",
    "separator": "sep delimiter",
    "moe": "margin margin_of_error",
    "se": "standard_error",
    "confidence": "conf confidence_level",
    "deff": "design_effect",
    "per_unit": "unit_cost cost unit",
    "take_all": "census cens certainty",
    "precision": "targets constraints",
    "limits": "budget",
    "objective": "minimize goal",
    "minimize": "minimise min",
    "name": "title",
    "by": "column group_by",
    "where": "filter",
    "units": "n size sample sample_size",
}
_EXAMPLES = {
    "version": "start the spec with `version: 1`",
    "objective": "for the smallest sample that meets the targets, add `objective: {minimize: {cost: units}}`; "
    "for the best precision within the limits, `objective: {minimize: {variable: NAME}}`",
    "id": "add `id: COLUMN`, the column that names each row",
    "size": "add `size: COLUMN`, the column with the number of units N",
    "cost": "add `cost: units` for the sample size, or the name of a cost",
}


def meant(word: str, known: Collection[str]) -> str | None:
    from difflib import get_close_matches

    word = word.partition(":")[0].strip().lower()[:80]
    if word in known:
        return word
    synonyms = (key for key in known if word in _SYNONYMS.get(key, "").split())
    return next(synonyms, None) or next(iter(get_close_matches(word, known, n=1, cutoff=0.7)), None)


def word_help(word: str, known: Collection[str]) -> str:
    if ":" in word:
        return "put a space after the colon"
    if "\xa0" in word:
        return "there is a no-break space here: replace it by an ordinary one"
    if near := meant(word, known):
        return f'did you mean "{near}"?'
    return f"choose from {', '.join(known)}"


def missing_key_help(key: str) -> str | None:
    return _EXAMPLES.get(key)

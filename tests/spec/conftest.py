import pytest

from allocspec.diagnostics import SpecError
from allocspec.spec import load

STRATA = """\
stratum,region,sector,N,mean,sd,p,census,drawn
01,south,farm,100,10,4,20%,no,0
1.10,north,shop,50,-2,9,0.5,yes,3
NO,south,shop,7,12,5,0.1,no,6
NA,north,farm,1,50,,1,no,0
"""
SECTIONS = {
    "version": "1",
    "strata": "{file: strata.csv, id: stratum, size: N}",
    "variables": "{y: {mean: mean, sd: sd}, share: {proportion: p}}",
    "domains": "{region: {by: region}, sector: {by: sector}}",
    "objective": "{minimize: {cost: units}}",
}


@pytest.fixture
def write(tmp_path):
    """Writes a valid spec and its table, with some sections replaced, or removed by None."""

    def write(table=STRATA, **sections):
        (tmp_path / "strata.csv").write_text(table, encoding="utf-8")
        text = "".join(f"{key}: {value}\n" for key, value in (SECTIONS | sections).items() if value is not None)
        (tmp_path / "survey.yaml").write_text(text, encoding="utf-8")
        return tmp_path / "survey.yaml"

    return write


@pytest.fixture
def design(write):
    return lambda **sections: load(write(**sections))


@pytest.fixture
def refusal(write):
    """The diagnostics of a spec that must be refused."""

    def refusal(source=None, scenario=None, **sections):
        with pytest.raises(SpecError) as caught:
            load(source or write(**sections), scenario)
        return caught.value.diagnostics

    return refusal

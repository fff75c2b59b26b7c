"""The examples in the public docstrings run as they are pasted, and give what they say."""

import doctest

import pytest

import cdcjax

PUBLIC = {name: getattr(cdcjax, name) for name in cdcjax.__all__}
EXAMPLES = {name: part for name, part in PUBLIC.items() if ">>>" in (part.__doc__ or "")}
COMPILING = ("simulate(", "compare(", "project(", "run(")


def marks(name):
    return [pytest.mark.slow] if any(call in EXAMPLES[name].__doc__ for call in COMPILING) else []


@pytest.mark.parametrize("name", [pytest.param(name, marks=marks(name)) for name in EXAMPLES])
def test_an_example_runs(name):
    example = doctest.DocTestParser().get_doctest(EXAMPLES[name].__doc__, {}, name, None, None)
    report = []
    assert doctest.DocTestRunner().run(example, out=report.append).failed == 0, "".join(report)

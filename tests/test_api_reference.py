"""The API reference is complete: every public name, parameter, result and attribute is explained."""

import ast
import builtins
import dataclasses
import doctest
import inspect
import re
import runpy

import pytest

from tests.helpers import EXAMPLE_WIDTH, ROOT

SURFACE = runpy.run_path(str(ROOT / "vignettes" / "site" / "surface.py"))
PUBLIC = SURFACE["PUBLIC"]
CLASSES = SURFACE["CLASSES"]
FUNCTIONS = {name: function for name, function in PUBLIC.items() if name not in CLASSES}
for kind in CLASSES.values():
    FUNCTIONS.update({method.__qualname__: method for method in SURFACE["methods"](kind).values()})


def section(documented, title):
    """Of its own docstring: `inspect.getdoc` would accept a parent's."""
    parts = re.split(r"(?m)^(.+)\n-{3,}\n", inspect.cleandoc(documented.__doc__))
    return dict(zip(parts[1::2], parts[2::2])).get(title, "")


def explained(documented, title):
    """The names in a section, in order, of those entries that have indented text beneath them."""
    headings = re.findall(r"(?m)^(\S.*)\n {4}\S", section(documented, title))
    return [name.lstrip("*") for heading in headings for name in heading.split(" : ")[0].split(", ")]


def parameters(function):
    return [name for name in inspect.signature(function).parameters if name != "self"]


@pytest.mark.parametrize("function", FUNCTIONS.values(), ids=FUNCTIONS)
def test_a_function_explains_its_parameters_and_result(function):
    assert sorted(explained(function, "Parameters")) == sorted(parameters(function))
    assert explained(function, "Returns")
    assert ">>>" in section(function, "Examples")


@pytest.mark.parametrize("kind", CLASSES.values(), ids=CLASSES)
def test_a_class_explains_its_attributes(kind):
    if dataclasses.is_dataclass(kind):
        fields = [field.name for field in dataclasses.fields(kind) if not field.name.startswith("_")]
        assert sorted(explained(kind, "Attributes")) == sorted(fields)
    elif not issubclass(kind, Warning):
        assert sorted(explained(kind, "Parameters")) == sorted(parameters(kind))
    assert [name for name, member in SURFACE["properties"](kind).items() if not member.__doc__] == []
    assert ">>>" in section(kind, "Examples")


@pytest.mark.parametrize("name", ["gkrreg.GKRRFit", "gkrreg.LMRobFit", "gkrreg.KRLSFit"])
def test_the_page_of_a_class_has_every_member(name):
    """Inherited ones too."""
    kind = CLASSES[name]
    fields = {field.name for field in dataclasses.fields(kind)}
    members = {member for member in dir(kind) if not member.startswith("_")} - fields
    assert members == {*SURFACE["methods"](kind), *SURFACE["properties"](kind)}


def undefined_names(code):
    used = set()
    defined = set(dir(builtins))
    for node in ast.walk(ast.parse(code)):
        if isinstance(node, ast.alias):
            defined.add(node.asname or node.name)
        elif isinstance(node, ast.Name):
            (used if isinstance(node.ctx, ast.Load) else defined).add(node.id)
    return used - defined


def test_every_example_fits_the_page_and_runs_where_it_is_pasted():
    """As a doctest, it would also see the names of its module."""
    for name, documented in (FUNCTIONS | CLASSES).items():
        examples = doctest.DocTestParser().get_examples(section(documented, "Examples"))
        code = "".join(example.source for example in examples)
        printed = "".join(example.want for example in examples)
        assert undefined_names(code) == set(), name
        lines = [*(f">>> {line}" for line in code.splitlines()), *printed.splitlines()]
        assert [line for line in lines if len(line) > EXAMPLE_WIDTH] == [], name


@pytest.mark.parametrize("model", ["gkrr", "lm", "lmrob", "rlm"])
def test_cluster_leads_to_the_advice_on_cr2(model):
    entry = re.search(r"(?m)^cluster : .*\n((?: {4}.*\n)+)", section(PUBLIC[f"gkrreg.{model}"], "Parameters"))
    assert ":ref:`weights:Clusters, and CR2`" in entry[1]


def test_the_reference_lists_every_public_name():
    page = (ROOT / "vignettes" / "reference.rst").read_text(encoding="utf-8")
    listed = re.findall(r"(?m)^ {3}([\w.]+)$", page)
    assert sorted(f"gkrreg.{name}" for name in listed) == sorted(PUBLIC)

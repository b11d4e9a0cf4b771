"""Rules of the source that no linter holds."""

import ast
import dataclasses
import inspect
import re
from collections import Counter
from pathlib import Path

import pytest

import harmonix
from harmonix import estimators
from harmonix.errors import ErrorCode

ROOT = Path(__file__).resolve().parents[1]
INTERNAL_FIELDS = {"stored", "cut_short", "nominal_from_signal", "log"}
PUBLIC = {name: getattr(module, name) for module in (harmonix, estimators) for name in module.__all__}


def nodes(folder, kind):
    for path in (ROOT / folder).rglob("*.py"):
        yield from (each for each in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(each, kind))


def test_no_two_classes_share_a_name():
    uses = Counter(each.name for each in nodes("harmonix", ast.ClassDef) if not each.name.startswith("_"))
    assert [name for name, count in uses.items() if count > 1] == []


def test_tests_do_not_import_benchmarks():
    assert not [each.module for each in nodes("tests", ast.ImportFrom) if "benchmarks" in (each.module or "")]


@pytest.mark.parametrize("name", [name for name in PUBLIC if not name.endswith("Error")])
def test_help_explains_every_parameter(name):
    value = PUBLIC[name]
    if dataclasses.is_dataclass(value):
        parameters = {each.name for each in dataclasses.fields(value)} - INTERNAL_FIELDS
    else:
        parameters = set(inspect.signature(value).parameters)
    headings = re.findall(r"^([\w, ]+) : ", inspect.getdoc(value), re.MULTILINE)
    assert parameters - {each for heading in headings for each in heading.split(", ")} == set()


def test_every_error_code_is_documented():
    page = (ROOT / "docs/python.md").read_text("utf-8")
    assert [code for code in ErrorCode if f"`{code}`" not in page] == []

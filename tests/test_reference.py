"""docs/reference.md has every public name, with its real signature and members."""

import dataclasses
import inspect
import re
import typing
from pathlib import Path

import numpy as np
import pytest
from numpy.typing import ArrayLike

import spark_histtest
from spark_histtest import Histogram, Profile, Result
from spark_histtest._api.inputs import Sampler

PAGE = (Path(__file__).parent.parent / "docs" / "reference.md").read_text("utf-8")
PUBLIC = {name: getattr(spark_histtest, name) for name in spark_histtest.__all__}
FUNCTIONS = {name: each for name, each in PUBLIC.items() if inspect.isfunction(each)}


def section(title):
    return PAGE.split(f"\n## {title}\n")[1].split("\n## ")[0]


def signatures_in(title):
    """Each paragraph of the section's text blocks, on one line."""
    blocks = re.findall(r"```text\n(.*?)```", section(title), re.DOTALL)
    return [" ".join(paragraph.split()) for block in blocks for paragraph in block.split("\n\n")]


def first_column_in(title):
    cells = re.findall(r"^\| (`.*?) \|", section(title), re.MULTILINE)
    return [name for cell in cells for name in re.findall(r"`([^`]+)`", cell)]


def call_of(name, function):
    """As the page writes it: the parameters with their defaults, and without their types."""
    parameters = [each for each in inspect.signature(function).parameters.values() if each.name != "self"]
    untyped = inspect.Signature([each.replace(annotation=each.empty) for each in parameters])
    return name + str(untyped).replace("'", '"')


def members_of(cls):
    fields = [field.name for field in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    members = {name: getattr(cls, name, None) for name in [*dir(cls), *fields] if not name.startswith("_")}
    return [call_of(name, member) if callable(member) else name for name, member in members.items()]


def test_the_functions_have_their_signatures():
    real = [f"{call_of(name, each)} -> {inspect.signature(each).return_annotation}" for name, each in FUNCTIONS.items()]
    assert sorted(signatures_in("Functions")) == sorted(real)


def test_each_argument_is_described_once():
    real = {name for function in FUNCTIONS.values() for name in inspect.signature(function).parameters}
    assert sorted(first_column_in("Arguments")) == sorted(real)


def test_each_class_has_a_section():
    assert set(re.findall(r"^## `(\w+)`$", PAGE, re.MULTILINE)) == PUBLIC.keys() - FUNCTIONS.keys()


@pytest.mark.parametrize("cls", [Result, Histogram, Profile])
def test_the_classes_have_their_members(cls):
    assert sorted(first_column_in(f"`{cls.__name__}`")) == sorted(members_of(cls))


def test_a_histogram_is_made_as_shown():
    assert signatures_in("`Histogram`") == [call_of("Histogram", Histogram)]


def test_the_named_tuples_have_their_fields():
    distance = typing.get_type_hints(Result)["distance"]
    piece = Histogram([(0, 9, 1.0)]).pieces[0]
    assert f"| `distance` | a named tuple `({', '.join(distance._fields)})`" in PAGE
    assert f"| `pieces` | a tuple of named tuples `({', '.join(piece._fields)})`" in PAGE


def test_a_sampler_has_its_signature():
    assert signatures_in("Samplers") == ["draw(size: int, rng: numpy.random.Generator) -> ArrayLike"]
    assert typing.get_args(Sampler) == ([int, np.random.Generator], ArrayLike)

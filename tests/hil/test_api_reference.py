"""`help()` alone is enough to call any public name, and the reference page says the same."""

import ast
import doctest
import enum
import functools
import inspect
import pkgutil
import re
import sys
import typing

import pydantic
import pytest

import api_reference
import hil
from api_reference import MODULES, members, parameters, parsed, public_names
from helpers import ROOT

TOP_LEVEL = {
    f"{module.__name__}.{name}": getattr(module, name) for module in MODULES for name in public_names(module)
}
PUBLIC = TOP_LEVEL | {
    f"{owner}.{name}": member for owner, thing in TOP_LEVEL.items() for name, member in members(thing).items()
}
OURS = {
    node.name
    for root in ("hil", "campaigns", "drivers", "model", "sim_backends")
    for path in (ROOT / root).rglob("*.py")
    for node in ast.parse(path.read_bytes()).body
    if isinstance(node, ast.ClassDef)
}
EXAMPLES = [name for name, thing in PUBLIC.items() if ">>>" in (thing.__doc__ or "")]


def function_of(thing):
    thing = thing.func if isinstance(thing, functools.cached_property) else getattr(thing, "fget", thing)
    return inspect.unwrap(thing) if inspect.isfunction(thing) else None


def to_document(thing):
    if inspect.isclass(thing) and issubclass(thing, pydantic.BaseModel):
        return set(thing.model_fields)
    if inspect.isclass(thing) and issubclass(thing, enum.Enum):
        return set(thing.__members__)
    return {each.name for each in parameters(thing) or ()}


def documented(thing):
    owners = thing.__mro__ if inspect.isclass(thing) else [thing]
    return {
        name
        for owner in owners
        if owner is thing or owner in TOP_LEVEL.values()
        for each in parsed(owner).params
        for name in each.arg_name.split(", ")
    }


def omissions(name, thing):
    text, doc, function = thing.__doc__ or "", parsed(thing), function_of(thing)
    if not text or text.startswith(name.rpartition(".")[2] + "("):  # a dataclass's own stand-in
        yield "a docstring"
    elif target := re.fullmatch(r"See `([\w.]+)`\.", text):
        assert {f"hil.{target[1]}", f"hil.plugins.{target[1]}"} & PUBLIC.keys()
    else:
        yield from sorted(to_document(thing) - documented(thing))
        if inspect.isfunction(thing):
            yield from (f"no argument {each}" for each in documented(thing) - to_document(thing))
            if function.__annotations__["return"] and not (doc.returns or text.startswith("Returns")):
                yield "its result"
            raised = set(re.findall(r"raise ([A-Z]\w+)\(", inspect.getsource(function))) - {
                "NotImplementedError"
            }
            yield from sorted(raised - {error.type_name for error in doc.raises})


def test_every_public_name_documents_its_arguments_result_and_errors():
    assert len(PUBLIC) > 250
    found = {name: list(omissions(name, thing)) for name, thing in PUBLIC.items()}
    assert {name: missing for name, missing in found.items() if missing} == {}


def test_the_main_functions_have_an_example():
    main = ("sweep", "fit", "validate", "report", "draw", "steer", "predict", "import_sweep", "open_sweep")
    assert {f"hil.{name}" for name in main} <= set(EXAMPLES)


@pytest.mark.slow
@pytest.mark.parametrize("name", EXAMPLES)
@pytest.mark.filterwarnings("ignore::hil.HilWarning")
def test_example_runs(name):
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {"hil": hil}, name, None, None)
    assert doctest.DocTestRunner().run(example).failed == 0


@pytest.mark.skipif(sys.platform == "win32", reason="one default differs there")
def test_the_page_is_current():
    assert api_reference.PAGE.read_text(encoding="utf-8") == api_reference.page(), (
        "run tools/api_reference.py"
    )


def _classes(annotation):
    if isinstance(annotation, str):
        yield from set(re.findall(r"\w+", annotation)) & OURS
    elif getattr(annotation, "__module__", "").startswith(("hil", "campaigns", "drivers", "model", "sim_")):
        yield annotation.__name__
    for argument in typing.get_args(annotation):
        yield from _classes(argument)


def test_returned_types_are_exported():
    returned = {
        each
        for function in filter(None, map(function_of, PUBLIC.values()))
        for each in _classes(function.__annotations__["return"])
    }
    assert {"Sweep", "Calibration", "RunningEmulator", "Correlation"} <= returned
    assert returned - {*hil.__all__, *hil.plugins.__all__} == set()


def test_a_lab_has_all_that_our_own_drivers_use():
    used = {
        name.name: getattr(pkgutil.resolve_name(node.module), name.name)
        for path in (ROOT / "drivers/instruments").glob("*.py")
        for node in ast.walk(ast.parse(path.read_bytes()))
        if isinstance(node, ast.ImportFrom) and node.module.startswith("drivers")
        for name in node.names
    }
    del used["Array"]  # NumPy's, under a shorter name
    assert "ScpiGenerator" in used
    assert {name: getattr(hil.plugins, name, None) for name in used} == used

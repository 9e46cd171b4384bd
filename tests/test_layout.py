"""Every package stays small, and says what it is for."""

import ast

import pytest

from helpers import ROOT

PACKAGES = [
    path.parent
    for root in ("hil", "campaigns", "drivers", "model", "sim_backends")
    for path in sorted((ROOT / root).rglob("__init__.py"))
]


@pytest.mark.parametrize("package", PACKAGES, ids=lambda path: path.relative_to(ROOT).as_posix())
def test_package_is_small_and_explains_itself(package):
    assert len([path for path in package.glob("*.py") if path.stem != "__init__"]) <= 12
    assert "import" in ast.get_docstring(ast.parse((package / "__init__.py").read_text())).lower()

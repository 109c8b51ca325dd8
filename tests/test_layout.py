"""The rules of the layout that import-linter cannot hold."""

import ast
from collections import defaultdict

from tests.support import ROOT

TREES = {
    ".".join(file.relative_to(ROOT).with_suffix("").parts): ast.parse(file.read_bytes())
    for package in ("smilecal", "app", "pricing", "schemas")
    for file in (ROOT / package).rglob("*.py")
}
DEFINED = {
    (module, node.name): node
    for module, tree in TREES.items()
    for node in tree.body
    if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef)
}
IMPORTED = {
    (node.module, alias.name)
    for tree in TREES.values()
    for node in ast.walk(tree)
    if isinstance(node, ast.ImportFrom)
    for alias in node.names
}


def test_every_module_and_all_that_another_uses_says_what_it_is_for():
    silent = [module for module, tree in TREES.items() if not ast.get_docstring(tree)]
    silent += [
        ".".join(key) for key in IMPORTED & DEFINED.keys() if not ast.get_docstring(DEFINED[key])
    ]
    assert sorted(silent) == []


def test_no_two_things_share_a_name():
    """The wire format's names are published, and the library's are its own, so both are apart."""
    homes = defaultdict(list)
    for module, name in DEFINED:
        if module.startswith(("app.", "pricing.")) and not name.startswith("_") and name != "main":
            homes[name].append(module)
    assert {name: modules for name, modules in homes.items() if len(modules) > 1} == {}

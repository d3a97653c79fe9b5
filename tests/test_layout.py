import ast
from collections import Counter, defaultdict
from pathlib import Path

import pytest

import bayesgrad as bg

PACKAGE = Path(bg.__file__).parent
MOST_FILES = 18
# Private names of sys and openpyxl.
NOT_OURS = {"_replace", "_make", "_getframe", "_get_source"}


def test_no_folder_is_a_flat_pile():
    files = (path for path in PACKAGE.rglob("*") if path.is_file() and path.suffix != ".pyc")
    counts = Counter(str(path.parent.relative_to(PACKAGE)) for path in files)
    crowded = {folder: count for folder, count in counts.items() if count > MOST_FILES}
    assert not crowded, f"split these into folders of at most {MOST_FILES} files: {crowded}"


def defined_names(tree):
    """Yield the names of functions, classes, fields and variables, and of attributes of self."""
    for node in ast.walk(tree):
        match node:
            case ast.FunctionDef(name=name) | ast.ClassDef(name=name):
                yield name
            case ast.Name(name, ast.Store()):
                yield name
            case ast.Attribute(ast.Name("self" | "cls"), name, ast.Store()):
                yield name


def private_accesses(tree):
    """Yield each ``x._name`` in which x is not self, cls or super()."""
    for node in ast.walk(tree):
        match node:
            case ast.Attribute(ast.Name("self" | "cls") | ast.Call(ast.Name("super"))):
                pass
            case ast.Attribute(attr=name) if name.startswith("_") and not name.endswith("__"):
                yield node


def reaches(sources):
    """Return the accesses to a private name that their own package does not define."""
    trees = {path: ast.parse(text) for path, text in sources.items()}
    owners = defaultdict(set)
    for path, tree in trees.items():
        for name in defined_names(tree):
            owners[name].add(path.parts[0])
    return [
        f"{path.as_posix()}:{node.lineno}: {ast.unparse(node)}"
        for path, tree in sorted(trees.items())
        for node in private_accesses(tree)
        if path.parts[0] not in owners[node.attr] and node.attr not in NOT_OURS
    ]


def test_no_package_reaches_into_the_private_attributes_of_another():
    sources = {path.relative_to(PACKAGE): path.read_text("utf-8") for path in PACKAGE.rglob("*.py")}
    if accesses := reaches(sources):
        pytest.fail("\n".join(["Let the owner offer a plain function for:", *accesses]), False)


def test_a_reach_is_told_from_a_use_within_one_package():
    sources = {
        Path("a/own.py"): "class A:\n def __init__(self): self._data = super()._more",
        Path("a/near.py"): "x._data, x.__class__",
        Path("b/far.py"): "x._data = x.data",
    }
    assert reaches(sources) == ["b/far.py:1: x._data"]

"""The rules of the package's layout, read off its source."""

import ast
import graphlib
from collections import Counter
from pathlib import Path

import gkrreg

PACKAGE = Path(gkrreg.__file__).parent
MODULES = {
    path.relative_to(PACKAGE): ast.parse(path.read_text(encoding="utf-8")) for path in PACKAGE.rglob("*.py")
}
LAYERS = ("algebra", "inference", "estimators", "checks", "formula", "report", "postfit", "models", "many")
MATHEMATICS = LAYERS[:4]


def nodes(tree, kind):
    return [node for node in ast.walk(tree) if isinstance(node, kind)]


def is_private(name):
    of_python = ("_asdict", "_replace", "_fields", "_getframe")
    return name.startswith("_") and not name.endswith("_") and name not in of_python


def imported(path, node):
    """The files of the package that a relative import reads."""
    target = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
    for alias in node.names:
        for place in (target / alias.name, target):
            if found := [one for one in (Path(f"{place}.py"), place / "__init__.py") if one in MODULES]:
                yield found[0]
                break


def test_layers_import_one_way():
    """Imports for a type checker count too. The mathematics has neither pandas nor warnings."""
    for path, tree in MODULES.items():
        layer = path.parts[0]
        names = [node.module or "" for node in nodes(tree, ast.ImportFrom)]
        names += [alias.name for node in nodes(tree, ast.Import) for alias in node.names]
        imports = " ".join(names)
        assert "patsy" not in imports or layer == "formula", path
        assert not (layer in MATHEMATICS and "pandas" in imports), path
        for node in nodes(tree, ast.ImportFrom):
            used = {file.parts[0] for file in imported(path, node)} if node.level else set()
            if layer in LAYERS:
                assert used.isdisjoint(LAYERS[LAYERS.index(layer) + 1 :]), path
            elif layer.startswith("_") and layer not in ("__init__.py", "_on_first_use.py"):
                assert used.isdisjoint(LAYERS), path
            assert not (layer in MATHEMATICS and "errors.py" in used), path


def test_every_folder_has_its_place_among_the_layers():
    assert {path.parts[0] for path in MODULES if len(path.parts) > 1} == {*LAYERS, "_storage"}


def test_the_package_never_catches_its_own_warnings():
    catching = {
        str(path)
        for path, tree in MODULES.items()
        for node in nodes(tree, ast.Attribute)
        if node.attr == "catch_warnings"
    }
    assert catching == {"_storage/indexes.py"}  # a warning of pandas


def test_a_method_of_a_linear_fit_is_found_within_two_ancestors():
    for fit in (gkrreg.GKRRFit, gkrreg.LMFit, gkrreg.LMRobFit, gkrreg.RLMFit):
        near = {name for one in fit.__mro__[:3] for name in vars(one)}
        assert {name for name in dir(fit) if not name.startswith("_")} <= near


def test_no_imports_run_in_a_circle():
    """Those inside functions count. Those that only a type checker makes do not."""
    needs = {}
    for path, tree in MODULES.items():
        guards = [node for node in nodes(tree, ast.If) if ast.unparse(node.test) == "TYPE_CHECKING"]
        for_types = [node for guard in guards for node in guard.body]
        imports = [node for node in nodes(tree, ast.ImportFrom) if node.level and node not in for_types]
        needs[path] = {file for node in imports for file in imported(path, node)}
    assert len(list(graphlib.TopologicalSorter(needs).static_order())) == len(MODULES)


def test_no_module_reads_the_private_names_of_another():
    """A subclass may use what it inherits, through self."""
    found = []
    for path, tree in MODULES.items():
        own = {node.name for node in nodes(tree, ast.FunctionDef)}
        own |= {node.target.id for node in nodes(tree, ast.AnnAssign) if isinstance(node.target, ast.Name)}
        own |= {node.attr for node in nodes(tree, ast.Attribute) if isinstance(node.ctx, ast.Store)}
        attributes = nodes(tree, ast.Attribute)
        used = [node.attr for node in attributes if ast.unparse(node.value) not in ("self", "super()")]
        used += [node.arg for node in nodes(tree, ast.keyword) if node.arg]
        for node in nodes(tree, ast.ImportFrom):
            if node.module:
                used += [alias.name for alias in node.names]
        found += [f"{path}: {name}" for name in used if is_private(name) and name not in own]
    assert not found, "\n".join(found)


def test_code_after_the_fit_asks_it_and_not_its_matrix():
    """Two files read a linear design's X, and only one has it factored."""
    readers = set()
    factorisers = set()
    for path, tree in MODULES.items():
        is_after_the_formula = path.parts[0] in ("postfit", "models", "many") and "krls" not in path.parts
        if is_after_the_formula or path.name in ("prior_weights.py", "factoring.py"):
            if any(ast.unparse(node).endswith("design.X") for node in nodes(tree, ast.Attribute)):
                readers.add(path.name)
            if any(node.id in ("orthonormalise", "resistant_basis") for node in nodes(tree, ast.Name)):
                factorisers.add(path.name)
    assert readers == {"prior_weights.py", "regression.py"}
    assert factorisers == {"factoring.py"}


def test_each_class_has_a_name_of_its_own():
    names = Counter(node.name for tree in MODULES.values() for node in nodes(tree, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []

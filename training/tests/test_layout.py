"""The shape of the package: few loose files, and imports that point one way."""

import ast
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1]
MOST_LOOSE_FILES = 12


def with_parents(name):
    parts = name.split(".")
    return {".".join(parts[:length]) for length in range(1, len(parts) + 1)}


def imported_names(source, package):
    """Every dotted name that may be a module, also from imports that are relative or inside a function."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            anchor = [package.rsplit(".", node.level - 1)[0]] if node.level else []
            base = ".".join([*anchor, node.module] if node.module else anchor)
            yield from (f"{base}.{alias.name}" for alias in node.names)


def import_graph(root):
    """Each module, with those that importing it runs. That includes the `__init__.py` of other packages."""
    paths = {
        ".".join(path.relative_to(root.parent).with_suffix("").parts).removesuffix(".__init__"): path
        for path in root.rglob("*.py")
    }
    graph = {}
    for module, path in paths.items():
        package = ".".join(path.parent.relative_to(root.parent).parts)
        graph[module] = set()
        for name in imported_names(path.read_text("utf-8"), package):
            run = with_parents(name) & paths.keys()
            named = {max(run, key=len)} if run else set()
            graph[module] |= (run - with_parents(module)) | named
    return graph


def test_few_files_lie_at_the_top():
    loose = sorted(path.name for path in PACKAGE.iterdir() if path.is_file() and not path.name.startswith("."))
    assert len(loose) <= MOST_LOOSE_FILES, f"Move one of these into a folder: {loose}"


def test_no_modules_import_each_other_in_a_circle():
    order = list(TopologicalSorter(import_graph(PACKAGE)).static_order())  # A CycleError lists the circle.
    assert order.index("training.trainer.loop") < order.index("training.catalog") < order.index("training.train")


def test_no_import_leads_from_training_to_the_test_split():
    graph = import_graph(PACKAGE)
    reached = ["training.train", "training.own.__main__", "training.fashion"]
    for module in reached:
        reached += sorted(graph[module] - set(reached))
    assert "training.methods.bld" in reached
    assert "training.judging.splits" not in reached
    assert "training.judging.splits" in graph["training.judging.evaluator"]


@pytest.mark.parametrize(
    "files",
    [
        {"a.py": "from top.b import x", "b.py": "import top.a"},
        {"a.py": "from top import b", "b.py": "def f():\n    from .a import x"},
        {"a.py": "from top.sub.b import x", "sub/b.py": "", "sub/__init__.py": "from .. import a"},
        {"sub/__init__.py": "from top.sub.b import x", "sub/b.py": "from top.sub import y"},
    ],
)
def test_circles_are_found(tmp_path, files):
    (tmp_path / "top/sub").mkdir(parents=True)
    for name, source in files.items():
        (tmp_path / "top" / name).write_text(source)
    with pytest.raises(CycleError):
        TopologicalSorter(import_graph(tmp_path / "top")).prepare()

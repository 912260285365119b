"""The folders, and which may import which. docs/internals/development.md gives the reasons."""

import ast
import re
import subprocess
import sys
from collections import Counter
from graphlib import TopologicalSorter

from support import ROOT

import effluct
from effluct._kinds import KINDS

# Each folder may import those listed, and all that they may import.
MAY_IMPORT = {
    "symbolic": [],
    "symbolic.language": ["symbolic"],
    "symbolic.typeset": ["symbolic.language"],
    "symbolic.model": ["symbolic.typeset"],
    "symbolic.rewrite": ["symbolic.typeset"],
    "symbolic.rewrite.series": ["symbolic.rewrite"],
    "symbolic.closed": ["symbolic.model", "symbolic.rewrite"],
    "symbolic.markov.closed.steps": ["symbolic.markov", "symbolic.closed"],
    "symbolic.markov.closed.compact": ["symbolic.markov.closed.steps"],
    "symbolic.markov.closed": ["symbolic.markov.closed.compact"],
    "symbolic.brownian.closed": ["symbolic.brownian", "symbolic.closed"],
    "symbolic.quantum": ["symbolic.markov"],  # a quantum machine is a jump machine with more terms
    "symbolic.quantum.closed": ["symbolic.quantum", "symbolic.markov.closed.compact"],
    "symbolic.thermalised": ["symbolic.quantum"],  # it serves jump and quantum machines alike
    "symbolic.thermalised.closed": ["symbolic.thermalised", "symbolic.quantum.closed"],
    "numeric": [],
    "numeric.arithmetic": ["numeric", "symbolic.language"],
    "numeric.algorithms": ["numeric.arithmetic"],
    "numeric.linalg": ["numeric.algorithms"],
    "numeric.linalg.perron": ["numeric.linalg"],
    "numeric.linalg.hermitian": ["numeric.linalg"],
    "numeric.minimise": ["numeric.arithmetic"],
    "numeric.ldf": ["numeric.minimise"],
    "numeric.lattice": ["numeric.minimise", "numeric.linalg"],
    "numeric.model": ["numeric.ldf", "numeric.lattice", "symbolic.closed"],
    "numeric.adjoint": ["numeric.model", "numeric.linalg"],
    "numeric.markov.network": ["numeric.model", "numeric.algorithms", "symbolic.markov"],
    "numeric.markov.structure": ["numeric.markov.network"],
    "numeric.markov.cgf": ["numeric.markov.structure", "numeric.linalg.perron"],
    "numeric.markov.simulation": ["numeric.markov.cgf"],
    "numeric.markov": ["numeric.markov.simulation"],
    "numeric.brownian.cgf": ["numeric.model", "numeric.linalg", "symbolic.brownian"],
    "numeric.brownian.simulation": ["numeric.brownian.cgf"],
    "numeric.brownian": ["numeric.brownian.simulation"],
    "numeric.quantum.model": [
        *("numeric.markov.network", "numeric.linalg.hermitian", "symbolic.quantum"),
    ],
    "numeric.quantum.basis": ["numeric.quantum.model"],
    "numeric.quantum.cgf": ["numeric.quantum.model", "numeric.linalg.perron"],
    "numeric.quantum.structure": ["numeric.quantum.model"],
    "numeric.quantum.simulation": ["numeric.quantum.model"],
    "numeric.quantum": [
        *(f"numeric.quantum.{part}" for part in ("basis", "cgf", "structure", "simulation")),
        "numeric.markov.structure",
    ],
    "numeric.thermalised.model": ["numeric.quantum.cgf", "symbolic.thermalised"],
    "numeric.thermalised": ["numeric.thermalised.model", "numeric.quantum"],
    "_types": ["symbolic.language"],
    "_io": ["_kinds", "_types"],
    "_quantities": ["_kinds", "numeric.adjoint"],
    "_search": ["_quantities"],
    "_solve": ["_io", "_quantities"],
    "_optimise.problem": ["_io", "_search"],
    "_optimise.newton": ["_optimise.problem"],
    "_optimise": ["_optimise.newton"],
    "_derive": ["_solve", "symbolic.rewrite.series"],
    "_check": ["_optimise"],
    "_verify": ["_solve"],
    "_sweep": ["_solve"],
    "_measure.reader": ["_io"],
    "_measure": ["_measure.reader", "_solve"],
    "plot": ["_measure", "_sweep", "_optimise"],
    "strategies": ["_solve"],
    "_cli": ["plot", "_derive", "_check", "_verify"],
    "catalogue": [],
    "__main__": ["_cli"],
}
# A kind may import the general machinery, and its own description.
KIND_NAMES = {kind.system.split(".")[2] for kind in KINDS}
for name in KIND_NAMES:
    MAY_IMPORT.setdefault(f"symbolic.{name}", ["symbolic.model"])
    MAY_IMPORT.setdefault(
        f"numeric.{name}", ["numeric.model", "numeric.algorithms", f"symbolic.{name}"]
    )
MAY_IMPORT["_kinds"] = [f"numeric.{name}" for name in KIND_NAMES]

MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removeprefix("effluct."): path
    for top in ("effluct", "numeric", "symbolic")
    for path in (ROOT / top).rglob("*.py")
    if not path.relative_to(ROOT).as_posix().startswith(("effluct/numeric", "effluct/symbolic"))
}
del MODULES["__init__"]  # it gathers the public names from everywhere


def folder_of(module):
    return module.rpartition(".")[0] or module


def imports(path):
    """The modules of effluct that a file imports anywhere, also through the public names."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for name in (prefix + alias.name for alias in node.names):
                if not name.startswith("effluct"):
                    continue
                name = name.removeprefix("effluct.")
                name = "plot" if name == "effluct" else effluct._HOME_OF.get(name, name)
                parent = name.rpartition(".")[0]
                candidates = (name, f"{name}.__init__", parent, f"{parent}.__init__")
                yield next(module for module in candidates if module in MODULES)


def allowed(folder):
    return {folder}.union(*map(allowed, MAY_IMPORT[folder]))


def test_imports_run_one_way():
    TopologicalSorter(MAY_IMPORT).prepare()
    found = {(module, other) for module, path in MODULES.items() for other in imports(path)}
    assert ("numeric.markov.cgf.steps", "numeric.linalg.radau") in found
    assert not {pair for pair in found if folder_of(pair[1]) not in allowed(folder_of(pair[0]))}


def test_general_machinery_may_not_import_a_kind():
    for folder in ("numeric.adjoint", "symbolic.closed"):
        assert not any(
            other.split(".")[1:2] == [name] for other in allowed(folder) for name in KIND_NAMES
        )


def test_no_modules_import_each_other_in_a_circle():
    graph = {module: set(imports(path)) - {module} for module, path in MODULES.items()}
    assert len(list(TopologicalSorter(graph).static_order())) == len(MODULES)


def test_only_the_table_of_kinds_tells_them_apart():
    """Elsewhere in effluct/ a kind is known by the type of its description alone."""
    descriptions = {kind.description.__module__.removeprefix("effluct.") for kind in KINDS}
    types = "|".join(["ModelMachine", *(kind.description.__name__ for kind in KINDS)])
    for module, path in MODULES.items():
        if not module.startswith(("symbolic", "numeric", "_kinds")):
            kinds = {other for other in imports(path) if KIND_NAMES & {*other.split(".")}}
            assert kinds <= descriptions, module
            asked = rf"(isinstance|issubclass)\([^)]*\b({types})\b"
            assert not re.search(asked, path.read_text("utf-8")), module


def test_no_two_classes_have_one_name():
    trees = (ast.parse(path.read_text("utf-8")) for path in MODULES.values())
    nodes = (node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.ClassDef))
    counts = Counter(node.name.lstrip("_") for node in nodes)
    assert len(counts) > 100 and not [name for name, count in counts.items() if count > 1]


def test_no_folder_has_much_over_a_dozen_files():
    for folder in {path.parent for path in MODULES.values()}:
        assert len(list(folder.glob("*.py"))) <= 14, folder


def test_the_lower_layers_neither_print_plot_nor_read_files():
    forbidden = re.compile(r"(?<![\w.])(print|open)\(|^(import|from) (matplotlib|click|rich)", re.M)
    for module, path in MODULES.items():
        if module.startswith(("symbolic", "numeric")):
            assert not re.search(forbidden, re.sub(r">>>.*", "", path.read_text("utf-8"))), module


def test_analyze_starts_without_the_heavy_libraries():
    code = (
        "import sys; from effluct._cli import cli\n"
        "cli(['analyze', 'two-state'], standalone_mode=False)\n"
        "sys.exit(str({'scipy', 'matplotlib', 'pandas'} & set(sys.modules) or '') or 0)"
    )
    subprocess.run([sys.executable, "-c", code], check=True, stdout=subprocess.DEVNULL)


def test_the_map_of_the_papers_equations_names_real_functions():
    text = (ROOT / "docs" / "internals" / "development.md").read_text(encoding="utf-8")
    places = re.findall(r"\[`([\w.]+)`\]\(\.\./\.\./([\w/]+\.py)\)", text)
    assert len(places) > 20
    for name, path in places:
        source = (ROOT / path).read_text(encoding="utf-8")
        assert re.search(rf"^\s*(def |class )?{name.rpartition('.')[2]}\b", source, re.M), name

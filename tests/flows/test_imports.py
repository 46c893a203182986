import ast
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def imported_packages(file):
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.partition(".")[0]


@pytest.mark.parametrize(("package", "barred"), [("xvalib", {"flows", "tasks", "prefect"}), ("tasks", {"flows"})])
def test_imports_run_from_flows_to_tasks_to_xvalib(package, barred):
    files = list((ROOT / package).rglob("*.py"))
    assert files
    assert not [(file, name) for file in files for name in imported_packages(file) if name in barred]


def test_help_loads_nothing_heavy():
    code = """
import sys
from flows.cli import main
try:
    main(["--help"])
finally:
    print({"prefect", "numba", "numpy", "pyarrow", "QuantLib", "rich"}.intersection(sys.modules), file=sys.stderr)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert "usage: xva" in done.stdout
    assert done.stderr == "set()\n"

import ast

import pytest
from businesses import ROOT


@pytest.mark.parametrize(
    ("folder", "forbidden"),
    [
        ("subs_platform/pricing", ("duckdb", "pathlib", "subs_platform.store", "subs_platform.marts")),
        ("resources", ("subs_assets",)),
        ("subs_platform", ("subs_assets", "subs_resources", "dagster")),
        (
            "subs_platform/models",
            ("duckdb", "pathlib", "subs_platform.inputs", "subs_platform.store", "subs_platform.marts"),
        ),
    ],
)
def test_imports_run_one_way(folder, forbidden):
    nodes = [node for path in (ROOT / folder).rglob("*.py") for node in ast.walk(ast.parse(path.read_bytes()))]
    imported = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    imported |= {name.name for node in nodes if isinstance(node, ast.Import) for name in node.names}
    assert imported and not [name for name in imported if name.startswith(forbidden)]

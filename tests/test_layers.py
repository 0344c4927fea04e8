import ast

from tests.support.tools import ROOT

LAYERS = [
    ["__main__"],
    ["cli"],
    ["demo", "doctor", "live", "archive", "analysis"],
    ["pipeline"],
    ["run", "report"],
    ["restream"],
    ["realtime"],
    ["enhancer"],
    ["grader", "media", "arrays"],
    ["tone"],
    ["backends"],
    ["picture", "settings"],
    ["rope", "config", "options", "presets", "sizes", "stages", "journal", "summary", "memory"],
    ["errors"],
    ["redaction"],
]
DEPTHS = {name: depth for depth, names in enumerate(LAYERS) for name in names}


def test_imports_point_one_way():
    package, checked = ROOT / "rope_stream", 0
    for path in set(package.rglob("*.py")) - {package / "__init__.py"}:
        own = path.relative_to(package).with_suffix("").parts[0]
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("rope_stream"):
                other = [*node.module.split("."), node.names[0].name][1]
                assert other == own or DEPTHS[other] > DEPTHS[own], f"{path} imports {other}"
                checked += 1
    assert checked > 300

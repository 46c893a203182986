"""The parameters of each rule, from the TOML file of its name in this folder."""

import tomllib
from functools import cache
from pathlib import Path
from typing import Any


@cache
def parameters(rule: str) -> dict[str, Any]:
    """Return a rule's tables. Each names its `paragraph`. They are shared: do not change them."""
    return tomllib.loads(Path(__file__).with_name(f"{rule}.toml").read_text(encoding="utf-8"))

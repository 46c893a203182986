"""The manual's examples run, and it covers every public name."""

import re
from pathlib import Path

import pytest

import flows

ROOT = Path(__file__).parents[2]


@pytest.mark.slow
def test_the_examples_of_the_manual_run_in_order():
    page, names = (ROOT / "docs" / "python.md").read_text(encoding="utf-8"), {}
    for example in re.findall(r"^```python\n(.*?)^```", page, flags=re.M | re.S):
        exec(example, names)
    assert names["stressed"].frame("stress").scenario.nunique() == 4 and Path("exposure.html").is_file()
    methods = [name for name in vars(flows.Portfolio) if not name.startswith("_")]
    assert not [name for name in (*flows.__all__, *methods) if not re.search(rf"`(\w+\.)?{name}\b", page)]


def test_every_package_is_marked_as_typed():
    assert all((ROOT / package / "py.typed").is_file() for package in ("flows", "tasks", "xvalib"))

"""The code in the manual, which carries its own assertions."""

import re
from pathlib import Path

import pytest

DOCS = Path(__file__).parents[2] / "docs"


@pytest.mark.parametrize("page", ["interop.md", "mpi.md"])
def test_the_examples_run(page):
    code = "\n".join(re.findall(r"```python\n(.*?)```", (DOCS / page).read_text("utf-8"), re.S))
    assert "assert " in code
    exec(compile(code, page, "exec"), {})

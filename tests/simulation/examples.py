"""The examples of docs/testing.md, as the one file that a user would make of them."""

import re

from tests.support import ROOT

SOURCE = "\n\n".join(
    re.findall(r"```python\n(.*?)```", (ROOT / "docs/testing.md").read_text(), re.S)
)
TESTS = re.findall(r"^def (test_\w+)", SOURCE, re.M)

"""The model of the manual's "Adding a model", run from that page so that it can be imported."""

import re
from pathlib import Path

_PAGE = (Path(__file__).parent.parent / "docs" / "extending.md").read_text(encoding="utf-8")
SOURCE = re.search(r"## Adding a model.*?```python\n(.*?)```", _PAGE, re.DOTALL)[1]
exec(compile(SOURCE, "extending.md", "exec"), globals())

"""Measures the tables in the docs, and writes them between their markers.

    python -m docs.measure.tables NAME...

A name is that of a module here, such as flags, beams, real_loop or adapting.

All but `flags`, `controllers`, `no_labels`, `decoders`, `pooled` and `thresholds` need the recordings in
`AADSTREAM_TEST_DATA`.
"""

import importlib
import os
import re
import sys
from pathlib import Path

DOCS = Path(__file__).parents[1]


def write(name: str, rows: list[list[str]]) -> None:
    lines = [f"| {' | '.join(row)} |" for row in [rows[0], ["---"] * len(rows[0]), *rows[1:]]]
    table = "\n".join(lines)
    print(f"{name}\n{table}\n", flush=True)
    pattern = re.compile(rf"(<!-- table: {name} -->\n).*?(<!-- end -->)", re.DOTALL)
    for page in DOCS.glob("*.md"):
        text = page.read_text("utf-8")
        if pattern.search(text):
            page.write_text(pattern.sub(lambda match: f"{match[1]}{table}\n{match[2]}", text), "utf-8")


if __name__ == "__main__":
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if not sys.argv[1:]:
        sys.exit(__doc__)
    for module in sys.argv[1:]:
        for title, measured in importlib.import_module(f"docs.measure.{module}").measure(
            Path(os.environ.get("AADSTREAM_TEST_DATA", ""))
        ):
            write(title, measured)

"""Run the code in the README and the manual, and rewrite its output and figures.

The ``python`` blocks of a page run in order in one namespace. What a block prints, warnings included,
is the ``text`` block right after it. A block fenced as ``py`` is shown but not run.
"""

import contextlib
import io
import re
import textwrap
import warnings
from pathlib import Path

import matplotlib

FOLDER = Path(__file__).resolve().parent
PAGES = [FOLDER.parent / "README.md", *sorted(FOLDER.glob("*.md"))]
BLOCK = re.compile(r"(```python\n(.*?)```\n)(?:\n```text\n.*?```\n)?", re.DOTALL)


def rendered(page, folder):
    """The page with the output that its code gives now. The code saves its figures in ``folder``."""
    from matplotlib import pyplot

    from gkrreg import GKRRWarning

    namespace = {"__name__": "manual"}

    def show(message, category, *place):
        if issubclass(category, GKRRWarning):
            print(textwrap.fill(f"{category.__name__}: {message}", 80, subsequent_indent="  "))

    def run(match):
        with contextlib.redirect_stdout(io.StringIO()) as output, warnings.catch_warnings():
            warnings.simplefilter("always")
            warnings.showwarning = show
            exec(compile(match[2], str(page), "exec"), namespace)
        pyplot.close("all")
        text = "".join(line.rstrip() + "\n" for line in output.getvalue().splitlines())
        return match[1] + (f"\n```text\n{text}```\n" if text else "")

    with contextlib.chdir(folder):
        return BLOCK.sub(run, page.read_text(encoding="utf-8"))


if __name__ == "__main__":
    matplotlib.use("agg")
    for page in PAGES:
        page.write_text(rendered(page, FOLDER / "figures"), encoding="utf-8")

"""Run the code of the manual's pages, and rewrite the outputs or the pictures that they show.

python -m tests.manual outputs [PAGE ...]
python -m tests.manual pictures [PAGE ...]

CONTRIBUTING.md says how a page shows them.
"""

import argparse
import contextlib
import io
import re
import shlex
import tempfile
import warnings
from decimal import Decimal
from pathlib import Path
from unittest import mock

import matplotlib as mpl
import pandas as pd
from matplotlib import pyplot
from PIL import Image
from typer.testing import CliRunner

import bayesgrad as bg
from bayesgrad.cli._app import app

ROOT = Path(__file__).parents[1]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), *ROOT.glob("models/*.md")])
BLOCK = re.compile(
    r"^```(?P<language>\w+)\n(?P<code>.*?)^```\n"
    r"(?:\n```output\n(?P<output>.*?)^```\n)?"
    r"(?:\n!\[[^\]]*\]\((?P<picture>[^)]+)\))?",
    re.DOTALL | re.MULTILINE,
)
NUMBER = re.compile(r"(-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?%?)")
CUT = "...\n"
# Another processor may give other draws, so this must cover the Monte Carlo error of a band's end.
TOLERANCE = Decimal("0.1")
PICTURE_WIDTH = 900
PICTURE_COLOURS = 256


def run_command(line):
    with mock.patch("webbrowser.open", return_value=True):
        result = CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)
    assert result.exit_code == 0, f"bayesgrad {line}\n{result.output}"
    return result.stdout


def run_block(block, page, names):
    """Return what a block prints."""
    code = block["code"]
    if block["language"] == "sh":
        return "".join(map(run_command, re.findall(r"(?m)^bayesgrad (.*)", code)))
    if block["language"] == "toml" and (file := re.match(r"# (\w+\.toml):", code)):
        Path(file[1]).write_text(code, "utf-8")
    if block["language"] != "python":
        return ""
    lines_above = "\n" * block.string.count("\n", 0, block.start("code"))
    with (
        pd.option_context("display.width", 100, "display.max_columns", None),
        contextlib.redirect_stdout(io.StringIO()) as printed,
    ):
        exec(compile(lines_above + code, str(page), "exec"), names)
    return printed.getvalue()


def as_shown(printed, shown):
    """Trim the lines of an output, and cut it where the page does."""
    lines = [line.rstrip() + "\n" for line in printed.rstrip().splitlines()]
    if shown.endswith("\n" + CUT):
        lines = [*lines[: shown.count("\n") - 1], CUT]
    return "".join(lines)


def run_page(page):
    """Run a page in the current folder. Yield each block, its output, and any figure it made."""
    names = {"bg": bg}
    for block in BLOCK.finditer(page.read_text("utf-8")):
        printed = run_block(block, page, names)
        figure = pyplot.gcf() if pyplot.get_fignums() else None
        yield block, as_shown(printed, block["output"] or ""), figure
        pyplot.close("all")


def numbers_agree(shown, printed):
    if shown.endswith("%") != printed.endswith("%"):
        return False
    old, new = (Decimal(text.replace(",", "").removesuffix("%")) for text in (shown, printed))
    if shown.isdigit():
        return abs(new - old) <= 1
    last_digit = Decimal(10) ** old.as_tuple().exponent
    return abs(new - old) <= max(TOLERANCE * abs(old), 2 * last_digit)


def outputs_agree(shown, printed):
    """Say whether two outputs have the same words and nearly the same numbers, however spaced."""
    old, new = NUMBER.split(shown), NUMBER.split(printed)
    old_words, new_words = ([text.split() for text in parts[::2]] for parts in (old, new))
    return old_words == new_words and all(map(numbers_agree, old[1::2], new[1::2]))


def rewrite_outputs(page):
    text = page.read_text("utf-8")
    for block, printed, _ in reversed(list(run_page(page))):
        if block["output"] is not None:
            text = text[: block.start("output")] + printed + text[block.end("output") :]
    page.write_text(text, "utf-8")


def redraw_pictures(page):
    for block, _, figure in run_page(page):
        if block["picture"]:
            drawn = io.BytesIO()
            figure.savefig(drawn, dpi=min(100, PICTURE_WIDTH / figure.get_figwidth()))
            picture = Image.open(drawn).convert("RGB")
            path = page.parent / block["picture"]
            path.parent.mkdir(exist_ok=True)
            picture.quantize(PICTURE_COLOURS, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


if __name__ == "__main__":
    jobs = {"outputs": rewrite_outputs, "pictures": redraw_pictures}
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("job", choices=jobs)
    parser.add_argument("pages", nargs="*", type=Path, default=PAGES, help="by default, all")
    options = parser.parse_args()
    mpl.use("Agg")
    warnings.simplefilter("error", bg.DataWarning)
    warnings.simplefilter("error", bg.InferenceWarning)
    for page in [page.resolve() for page in options.pages]:
        print(page.relative_to(ROOT), flush=True)
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            jobs[options.job](page)

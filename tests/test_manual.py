import re

import pytest
from PIL import Image

from tests import manual

PAGE = """\
```python
print("first", 1 / 4)
```

```output
{}```

```python
from matplotlib import pyplot

print("a", "b", "c", sep="\\n")
pyplot.plot([1, 2])
```

```output
{}
...
```

![A line](pictures/line.png)
"""


@pytest.mark.parametrize("page", manual.PAGES, ids=lambda page: page.name)
def test_a_page_runs_and_shows_what_it_prints(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    remedy = f"python -m tests.manual outputs {page.relative_to(manual.ROOT)}"
    checked = 0
    for block, printed, figure in manual.run_page(page):
        if (shown := block["output"]) is not None:
            checked += 1
            assert printed, f"This block prints nothing:\n{block['code']}"
            assert manual.outputs_agree(shown, printed), (
                f"The page shows\n{shown}\nbut its code prints\n{printed}\nIf rightly, run {remedy}"
            )
        assert figure or not block["picture"], f"No code draws {block['picture']}"
    assert checked == page.read_text("utf-8").count("\n```output\n"), "An output follows no code"


@pytest.mark.parametrize("page", manual.PAGES, ids=lambda page: page.name)
def test_the_links_of_a_page_resolve(page):
    links = re.findall(r"\]\(([^)#]+)", page.read_text("utf-8"))
    assert [link for link in links if "://" not in link and not (page.parent / link).exists()] == []


def test_the_site_lists_every_page():
    listed = re.findall(r"(?m)^ +- (?:\w+: )?(\S+\.md)$", (manual.ROOT / "mkdocs.yml").read_text())
    assert set(manual.PAGES) - {manual.ROOT / name for name in listed} == set()


@pytest.mark.parametrize(
    ("shown", "printed", "agree"),
    [
        ("q  0.0100\nat 65", "q 0.0109 at 65", True),
        ("q 0.0100", "q 0.0112", False),
        ("q 0.0100", "m 0.0100", False),
        ("q 0.0100", "q -0.0100", False),
        ("q 0.0100", "q 0.0100 0.0100", False),
        ("q 0.0100", "q nan", False),
        ("1.0e-05", "1.0e-06", False),
        ("0.01", "-0.01", True),
        ("age 72", "age 75", False),
        ("1,000,000", "960,000", True),
        ("53%", "55%", True),
        ("53%", "53", False),
    ],
)
def test_words_must_match_and_numbers_nearly(shown, printed, agree):
    assert manual.outputs_agree(shown, printed) == agree


def test_outputs_and_pictures_are_rewritten_in_place(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(PAGE.format("", "x\ny"))
    manual.rewrite_outputs(page)
    manual.redraw_pictures(page)
    assert page.read_text() == PAGE.format("first 0.25\n", "a\nb")
    with Image.open(tmp_path / "pictures" / "line.png") as picture:
        assert picture.size == (640, 480)

from collections import Counter
from pathlib import Path

import bayesgrad as bg

PACKAGE = Path(bg.__file__).parent
MOST_FILES = 18


def test_no_folder_is_a_flat_pile():
    files = (path for path in PACKAGE.rglob("*") if path.is_file() and path.suffix != ".pyc")
    counts = Counter(str(path.parent.relative_to(PACKAGE)) for path in files)
    crowded = {folder: count for folder, count in counts.items() if count > MOST_FILES}
    assert not crowded, f"split these into folders of at most {MOST_FILES} files: {crowded}"

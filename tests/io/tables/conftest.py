import pytest
from typer.testing import CliRunner

import bayesgrad as bg
from bayesgrad.cli._app import app


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, **options):
        path = tmp_path / "table.dat"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return bg.read_table(path, **options)

    return write_and_read


@pytest.fixture
def follow(read, tmp_path):
    """Check that a refusal offers these options and flags, and that each then reads the file."""

    def refused_then_read(content, cause, options, flags=None, given=None):
        with pytest.raises(bg.DataError, match=cause) as refusal:
            read(content, **(given or {}))
        assert all(name in str(refusal.value) for name in options)
        table = read(content, **(given or {}) | options)
        if flags:
            assert flags[0] in str(refusal.value)
            result = CliRunner().invoke(app, ["table", str(tmp_path / "table.dat"), *flags])
            assert result.exit_code == 0
            assert repr(table) in result.output
        return table

    return refused_then_read

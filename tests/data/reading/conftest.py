import pytest

from rtjax.data.reading import read_counts


@pytest.fixture(scope="session")
def read(tmp_path_factory):
    """Read text or bytes as a file."""
    path = tmp_path_factory.mktemp("reading") / "cases.csv"

    def read(content, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_counts(path, **options)

    return read


@pytest.fixture(scope="session")
def listed():
    """A table as plain lists by region, with None for what was not reported."""

    def listed(table):
        table = getattr(table, "table", table)
        return {region: [None if x != x else x for x in table[region].tolist()] for region in table}

    return listed

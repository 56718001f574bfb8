import pytest

from jaxcast.files.reading import ReadOptions, read_table


@pytest.fixture
def read(tmp_path):
    def read(content, reader=read_table, **options):
        path = tmp_path / "sales[1].csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return reader(path, ReadOptions(**options))

    return read

import pytest

import fracopt as fo


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, **options):
        (tmp_path / "data").write_bytes(content.encode() if isinstance(content, str) else content)
        return fo.read_data(tmp_path / "data", **options)

    return write_and_read

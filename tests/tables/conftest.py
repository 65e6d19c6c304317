import pytest


@pytest.fixture
def save(tmp_path):
    """Write text or bytes to a file. In text, " / " stands for a line end."""

    def write(content, name="table.csv"):
        if isinstance(content, str):
            content = content.replace(" / ", "\n").encode()
        (tmp_path / name).write_bytes(content)
        return tmp_path / name

    return write

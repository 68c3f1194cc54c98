import pytest

from lfc_rt.series.reading import read_frequency, read_load


@pytest.fixture
def notes():
    return []


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "data.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


def _reader(read, saved, notes):
    def from_text(content, areas=("area1", "area2"), **options):
        return read(saved(content), areas, tell=notes.append, **options)

    return from_text


@pytest.fixture
def load(saved, notes):
    return _reader(read_load, saved, notes)


@pytest.fixture
def frequency(saved, notes):
    return _reader(read_frequency, saved, notes)

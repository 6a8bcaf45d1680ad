import gzip

import pytest

from neurodyn.core.errors import NeurodynError
from neurodyn.io.tables import reading

PACKED = gzip.compress(b"onset,choice\n" + b"1.5,left\n" * 200)


def test_a_gzipped_table_reads_as_the_plain_one(tmp_path):
    (tmp_path / "a.csv.gz").write_bytes(PACKED)
    (tmp_path / "a.csv").write_bytes(gzip.decompress(PACKED))
    assert reading.read_table(tmp_path / "a.csv.gz").equals(reading.read_table(tmp_path / "a.csv"))


def test_a_gzipped_table_that_is_cut_short_or_too_large_is_refused(tmp_path, monkeypatch):
    path = tmp_path / "a.csv.gz"
    path.write_bytes(PACKED[:-6])
    with pytest.raises(NeurodynError, match="damaged"):
        reading.read_table(path)
    path.write_bytes(PACKED)
    monkeypatch.setattr(reading, "MAX_TABLE_BYTES", 500)
    with pytest.raises(NeurodynError, match="exceed the limit"):
        reading.read_table(path)

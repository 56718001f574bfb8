import tempfile

import numpy as np
import polars as pl
import pytest

from jaxcast.errors import InputError
from jaxcast.files.reading import read_batches


def panel(id_type):
    lengths = [3, 25, 1, 7, 4, 9, 2, 6]
    table = {"sku": np.repeat([5, 3, 8, 1, 9, 2, 7, 4], lengths)}
    table["ds"] = np.concatenate([np.arange(length) for length in lengths])
    return pl.DataFrame(table).with_columns(
        pl.col("sku").cast(pl.String).cast(id_type), y=pl.int_range(pl.len()) * 1.0
    )


@pytest.mark.parametrize("id_type", [pl.String, pl.Int32, pl.Categorical])
@pytest.mark.parametrize("order", ["grouped", "by time", "one stray row"])
def test_batches_hold_whole_series_in_order(tmp_path, id_type, order):
    table = panel(id_type)
    if order != "grouped":
        table = table.sort("ds") if order == "by time" else pl.concat([table[1:], table[:1]])
    table.write_parquet(tmp_path / "in.parquet", row_group_size=8)
    readings = list(read_batches(tmp_path / "in.parquet", rows_per_batch=10))
    ids = [id_ for r in readings for id_ in r.table["unique_id"].unique(maintain_order=True)]
    assert ids == table["sku"].unique(maintain_order=True).to_list()
    assert len(readings) > 2 and readings[0].total_rows == table.height
    assert sorted(row for r in readings for row in r.table.rows()) == sorted(table.rows())


def test_spilled_rows_go_when_reading_stops(tmp_path, monkeypatch):
    panel(pl.String).sort("ds").write_parquet(tmp_path / "in.parquet")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    batches = read_batches(tmp_path / "in.parquet", rows_per_batch=10)
    next(batches)
    assert len(list(tmp_path.iterdir())) == 2
    batches.close()
    assert [path.name for path in tmp_path.iterdir()] == ["in.parquet"]


def test_errors_count_rows_from_the_start_of_the_file(tmp_path):
    table = panel(pl.String)
    table[44, "ds"] = None
    table.write_parquet(tmp_path / "in.parquet")
    with pytest.raises(InputError, match="row 45: column 'ds' is empty"):
        list(read_batches(tmp_path / "in.parquet", rows_per_batch=10))


def test_text_files_give_one_batch(tmp_path):
    panel(pl.String).write_csv(tmp_path / "in.csv")
    assert [r.table.height for r in read_batches(tmp_path / "in.csv", rows_per_batch=10)] == [57]

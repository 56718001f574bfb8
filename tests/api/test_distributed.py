"""A real cluster on loopback, started here."""

import os
import signal
import socket
import threading
import time

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster, Worker, get_task_stream
from panels import quietly, seasonal, table

import jaxcast as jc
from jaxcast.cli import cluster, source
from jaxcast.cli.main import run

ESTIMATOR = jc.ARIMA((0, 1, 1), constant=True)
PRICE = np.random.default_rng(0).normal(size=70)
SERIES = {f"s{i}": seasonal(i, 40 + i) for i in range(20)} | {"one": [5.0]}
DATA = table(SERIES, price=PRICE).to_pandas().sample(frac=1, random_state=0)
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
LOOPBACK["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}


@pytest.fixture(scope="module")
def client():
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as local,
        Client(local) as c,
    ):
        yield c


def assert_same(found, expected):
    found = found.compute() if hasattr(found, "compute") else found
    keys = [name for name in ("unique_id", "cutoff", "ds", "regressor", "term") if name in expected]
    found, expected = (
        x.sort_values(keys, kind="stable", ignore_index=True) for x in (found, expected)
    )
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, rtol=1e-9)


def test_scattered_rows_give_the_single_process_results(client, tmp_path):
    past, new = DATA[DATA.ds < 38], DATA[DATA.ds >= 38]
    with pytest.warns(jc.StatusWarning, match="20 ok, 1 fallback"):
        spread = ESTIMATOR.fit(dd.from_pandas(past, npartitions=16), ["price"])
    local = quietly(ESTIMATOR.fit, past, ["price"])
    future = table(dict.fromkeys(SERIES, PRICE), price=PRICE).drop("y").to_pandas()
    assert_same(spread.predict(3, [90], future), local.predict(3, [90], future))
    assert_same(spread.summary(), local.summary())
    quietly(spread.update, new).save(tmp_path / "model")
    expected = quietly(local.update, new).predict(3, X_df=future)
    assert_same(jc.load(tmp_path / "model").predict(3, X_df=future), expected)
    backtests = (
        quietly(ESTIMATOR.cross_validation, x, 3, 2, regressors=["price"])
        for x in (dd.from_pandas(DATA, npartitions=16), DATA)
    )
    assert_same(*backtests)


@pytest.fixture
def in_process():
    with dask.config.set({"scheduler": "synchronous", "dataframe.shuffle.method": "tasks"}):
        yield


def test_closed_days_categories_and_ids_of_another_type(in_process):
    days = pd.date_range("2024-01-01", periods=70)
    rows = pd.concat(
        pd.DataFrame({"unique_id": i, "ds": days, "y": seasonal(i, 70)}).assign(
            offer=np.resize(list("abb" if i % 2 else "b"), 70)
        )
        for i in range(8)
    )
    rows = rows[(rows.ds.dt.day_of_week < 6) | (rows.unique_id > 3)]
    past = rows[(rows.ds < days[50]) & rows.unique_id.isin([0, 1, 4])]
    spread = quietly(ESTIMATOR.fit, dd.from_pandas(past, npartitions=6), ["offer"])
    local = quietly(ESTIMATOR.fit, past, ["offer"])
    as_text = rows.astype({"unique_id": str})
    assert_same(spread.predict(8, X_df=as_text), local.predict(8, X_df=as_text))
    assert_same(spread.contributions(2, as_text), local.contributions(2, as_text))
    with pytest.raises(jc.InputError, match="no value of 'offer' for series '4'"):
        spread.predict(2, X_df=rows[rows.unique_id != 4]).compute()

    export = as_text[as_text.ds < days[60]]
    spread, local = (quietly(fitted.update, export) for fitted in (spread, local))
    expected = local.predict(3, X_df=rows)
    assert expected.unique_id.nunique() == 8
    assert_same(spread.predict(3, X_df=rows), expected)
    assert_same(spread.collect().predict(3, X_df=rows), expected)

    rows = rows.assign(offer=rows.offer.mask((rows.unique_id == 1) & (rows.ds >= days[60]), "z"))
    latest = rows[(rows.unique_id == 1) & (rows.ds < days[65])]
    spread, local = (quietly(fitted.update, latest, refit=True) for fitted in (spread, local))
    assert_same(spread.collect().predict(3, X_df=rows), local.predict(3, X_df=rows))


def test_repairs_and_every_table_match_one_process(in_process):
    months = pd.date_range("2015-01-01", periods=72, freq="MS")
    rows = pd.concat(
        pd.DataFrame({"unique_id": f"s{i}", "ds": months, "y": seasonal(i, 72)}) for i in range(4)
    ).reset_index(drop=True)
    rows.loc[40, "y"] *= 10
    fairs = pd.DataFrame({"ds": months[::7], "name": "fair"})
    estimator = jc.ARIMA((0, 1, 1), outliers=True, holidays=fairs, bounds=(0, None))
    frames = (dd.from_pandas(rows, npartitions=4), rows)
    spread, local = (quietly(estimator.fit, frame) for frame in frames)
    assert months[40] in set(local.outliers().ds)
    for verb in ("outliers", "weights", "covariance", "summary", "interpolate"):
        assert_same(getattr(spread, verb)(), getattr(local, verb)())
    assert_same(*(fitted.contributions(3) for fitted in (spread, local)))
    assert_same(*(fitted.fitted_values(90) for fitted in (spread, local)))
    assert_same(*(fitted.predict(3, 90, cumulative=True) for fitted in (spread, local)))
    options = {"level": 80, "intervals": "bootstrap"}
    assert_same(*(quietly(estimator.cross_validation, x, 2, 2, **options) for x in frames))


def test_no_workers_a_changed_source_and_a_lost_scheduler_are_reported(tmp_path):
    DATA.to_parquet(path := tmp_path / "data.parquet")
    rows = dd.from_map(pd.read_parquet, [path])
    impatient = {"distributed.comm.timeouts.connect": "0.1s"}

    def start_worker():
        async def start():
            return await Worker(
                scheduler.address, nthreads=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
            )

        return client.sync(start)

    local = LocalCluster(n_workers=0, processes=False, protocol="tcp://", **LOOPBACK)
    scheduler = local.scheduler
    with local, Client(scheduler.address, timeout=2) as client:
        with dask.config.set(impatient), pytest.raises(jc.InputError, match="no workers"):
            ESTIMATOR.fit(rows)
        worker = start_worker()
        fitted = quietly(ESTIMATOR.fit, rows)
        DATA.assign(y=2 * DATA.y).to_parquet(path)
        client.sync(worker.close)
        worker = start_worker()
        with pytest.raises(jc.InputError, match="source of the Dask DataFrame has changed"):
            fitted.predict(2)
        client.sync(worker.close)
        local.close()
        with pytest.raises(jc.InputError, match="scheduler is lost"):
            fitted.predict(2)


def test_partitions_share_one_calendar(in_process):
    data = table({"dense": seasonal(0, 30), "b": seasonal(1, 30), "c": seasonal(2, 30)}).to_pandas()
    data = data[(data.unique_id == "dense") | (data.ds % 2 == 0)]
    frames = (dd.from_pandas(data, npartitions=9), data)
    assert_same(*(quietly(ESTIMATOR.fit, frame).predict(2) for frame in frames))


def test_a_worker_killed_mid_run_changes_nothing(client, tmp_path):
    def slowly(rows):
        (tmp_path / str(os.getpid())).touch()
        time.sleep(0.2)
        return rows

    def kill_a_busy_worker():
        while not (busy := list(tmp_path.iterdir())):
            time.sleep(0.01)
        os.kill(int(busy[0].name), signal.SIGKILL)

    before = set(client.run(os.getpid).values())
    killer = threading.Thread(target=kill_a_busy_worker, daemon=True)
    killer.start()
    frame = dd.from_pandas(DATA, npartitions=8)
    fitted = quietly(ESTIMATOR.fit, frame.map_partitions(slowly, meta=frame._meta))
    killer.join()
    expected = quietly(ESTIMATOR.fit, DATA).predict(4, 95)
    assert_same(fitted.predict(4, 95), expected)
    client.wait_for_workers(2)
    assert set(client.run(os.getpid).values()) != before

    # The models themselves are rebuilt when the workers that hold them are lost.
    # Some may have no holder yet, since the first worker's death.
    holder = next(x for key, where in client.who_has().items() if "fit_panel" in key for x in where)
    os.kill(client.run(os.getpid, workers=[holder])[holder], signal.SIGKILL)
    assert_same(fitted.predict(4, 95), expected)


def test_the_command_line_sends_its_batches_to_the_workers(client, tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(source.BATCH_ROWS, "arima", 300)
    DATA.drop(columns="price").to_parquet(path := tmp_path / "data.parquet")
    command = ["forecast", str(path), "--horizon", "3", "--order", "0,1,1", "--constant"]
    assert run(command) == 0
    alone = capsys.readouterr().out
    with get_task_stream(client) as stream:
        assert run([*command, "--scheduler", client.scheduler.address]) == 0
    assert capsys.readouterr().out == alone and len(stream.data) > 2

    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        assert run([*command, "--scheduler", f"tcp://127.0.0.1:{unanswered.getsockname()[1]}"]) == 2
    assert "No Dask scheduler answers" in capsys.readouterr().err

"""What only a whole process shows: imports, signals and pipes."""

import io
import os
import signal
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest
from polars.testing import assert_frame_equal

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and permissions")


@pytest.fixture
def start(tmp_path_factory):
    def started(*arguments):
        cache = os.getenv("JAXCAST_CACHE_DIR") or str(tmp_path_factory.getbasetemp() / "cache")
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        environment = os.environ | {"JAXCAST_CACHE_DIR": cache}
        return subprocess.Popen([sys.executable, *arguments], env=environment, **pipes)

    return started


def test_help_and_early_errors_import_nothing_heavy(start, sales):
    script = """
import sys
from jaxcast.cli.main import run

for line in ["--version", "--help", "forecast --help", "study --help"]:
    assert run(line.split()) == 0
assert run("forecast sales.csv --horizon 2 --order 999,0,0".split()) == 2
assert not {"jax", "polars", "matplotlib"} & set(sys.modules)
assert run("forecast sales.csv --horizon 2 -o absent/out.csv".split()) == 2
assert run("forecast sales.csv --horizon 2 --id-col absent".split()) == 2
assert not {"jax", "matplotlib"} & set(sys.modules)
"""
    process = start("-c", script)
    out, err = process.communicate()
    assert process.returncode == 0, err
    assert out.startswith(b"jaxcast 0.")


def test_a_new_process_updates_from_standard_input_and_forecasts_identically(start, sales, airline):
    fitted = airline.fit(sales.head(-1))
    fitted.save("model")
    script = """
import sys
from jaxcast.cli.main import main, run

assert run(["update", "model", "-", "--threads", "1"]) == 0
assert sys.modules["polars"].thread_pool_size() == 1
assert "matplotlib" not in sys.modules
main()
"""
    process = start("-c", script, "predict", "model", "--horizon", "3")
    out, err = process.communicate(sales.tail(1).write_csv().encode())
    assert process.returncode == 0, err
    expected = fitted.update(sales.tail(1)).predict(3, [80, 95])
    assert_frame_equal(
        pl.read_csv(io.BytesIO(out), try_parse_dates=True), expected, check_exact=True
    )


@posix
def test_ctrl_c_does_not_wait_for_a_kernel_and_leaves_the_earlier_file(start, sales):
    Path("out.csv").write_text("earlier")
    script = """
import signal, time
from jaxcast.cli.main import main
from jaxcast.engine import kernels

def endless(*arguments):
    print("busy", flush=True)
    time.sleep(60)

kernels._compile = endless
signal.signal(signal.SIGINT, signal.default_int_handler)
main()
"""
    line = "forecast sales.csv --horizon 2 --order 0,1,1 -o out.csv --plot out.png --quiet"
    process = start("-c", script, *line.split())
    assert process.stdout.readline().startswith(b"busy")
    process.send_signal(signal.SIGINT)
    assert process.communicate(timeout=10)[1] == b"Interrupted.\n"
    assert process.returncode == 130
    assert sorted(os.listdir()) == ["out.csv", "sales.csv"]
    assert Path("out.csv").read_text() == "earlier"


@posix
def test_a_closed_pipe_is_quiet(start, sales):
    sales.with_columns(y=None).write_csv("empty.csv")  # so that nothing is compiled
    process = start("-m", "jaxcast", "forecast", "empty.csv", "--horizon", "2", "--quiet")
    process.stdout.close()
    assert process.stderr.read() == b""
    assert process.wait() == 141

import fcntl

import pytest

from tests.benchmarks.__main__ import main


def test_it_runs_every_benchmark_past_a_miss_and_then_fails(tmp_path, capfd):
    folder = tmp_path / "suite" / "benchmarks"
    folder.mkdir(parents=True)
    for name, status in (("bench_a", 1), ("bench_b", 0), ("helper", 1)):
        (folder / f"{name}.py").write_text(f"import sys; print('{name}', sys.argv[1:]); sys.exit({status})")
    assert main(["--quick"], folder) == 1
    output = capfd.readouterr().out
    assert "bench_a ['--quick']" in output
    assert "bench_b ['--quick']" in output
    assert "helper" not in output
    assert main(["b"], folder) == 0
    assert "bench_b []" in capfd.readouterr().out
    (folder / "inner").mkdir()
    (folder / "bench_b.py").rename(folder / "inner" / "bench_c.py")
    assert main(["c", "--", "--pairs", "gode"], folder) == 0
    assert "['--pairs', 'gode']" in capfd.readouterr().out
    with pytest.raises(SystemExit, match="2"):
        main(["helper"], folder)


HANGS = """
import fcntl, os, signal, time
signal.signal(signal.SIGINT, signal.SIG_IGN)
lock = open("lock", "w")
fcntl.flock(lock, fcntl.LOCK_EX)
os.fork()
time.sleep(100)
"""


@pytest.mark.timeout(60)
def test_a_benchmark_that_hangs_is_killed_with_its_children(tmp_path, capfd):
    folder = tmp_path / "suite" / "benchmarks"
    folder.mkdir(parents=True)
    (folder / "bench_a.py").write_text(HANGS)
    assert main(["--deadline", "1"], folder) == 1
    assert "OUT OF TIME" in capfd.readouterr().out
    with (tmp_path / "lock").open() as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # It is free only once parent and child are both dead.

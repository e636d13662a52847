import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import retinazoo
from tests import small

ROOT = Path(__file__).parent.parent


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def trained(tmp_path_factory):
    """`trained(name)` is that model's run at a small size. Each is trained once."""
    runs = {}

    def get(name, **overrides):
        key = (name, repr(overrides))
        if key not in runs:
            runs[key] = small.train(name, output_dir=tmp_path_factory.mktemp(name), **overrides)
        return runs[key]

    return get


@pytest.fixture
def cli(capsys):
    """Runs the command line in this process, and returns its exit code and all that it printed."""
    from retinazoo.cli import main

    def run(*arguments):
        code = main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        return code, printed.out + printed.err

    return run


@pytest.fixture
def script():
    """Starts train.py or evaluate.py in a process of its own."""
    started = []

    def start(name, *arguments):
        command = [sys.executable, ROOT / name, *map(str, arguments)]
        streams = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        # A shell's background jobs ignore Ctrl-C, and a child would inherit that.
        inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
        started.append(subprocess.Popen(command, **streams))
        signal.signal(signal.SIGINT, inherited)
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()
        process.stdout.close()


@pytest.fixture(scope="session")
def real_data():
    """`real_data(name)` is that folder under RETINAZOO_DATA, or else skips the test."""

    def find(name):
        root = os.environ.get("RETINAZOO_DATA")
        if not root or not (Path(root) / name).exists():
            pytest.skip(f"RETINAZOO_DATA does not hold {name}")
        return Path(root) / name

    return find


@pytest.fixture
def flashed_images(real_data):
    """Reads the spikes of salamander_images, given a bin size."""
    return lambda bin_size: retinazoo.load_data(
        "file",
        path=real_data("salamander_images") / "spikes.mat",
        spikes="Spikes",
        axes=["stimulus", "cell", "trial"],
        time_unit="ms",
        trial_duration=0.3,
        bin_size=bin_size,
    )

import multiprocessing
import random
import time
from pathlib import Path

import pytest

from retinazoo.cli import main
from retinazoo.harness.storage.run_folder import RunFolder
from tests import small
from tests.harness.running.test_resume import same_weights

KILLS = 20


def start_or_resume(folder):
    begun = RunFolder(folder).config.exists()
    words = (
        [f"resume={folder}"] if begun else [*small.arguments("deep_glm"), f"output_dir={folder}"]
    )
    raise SystemExit(main(["train", *words]))


@pytest.mark.slow
def test_runs_killed_at_twenty_random_moments_end_as_an_unbroken_one(trained, tmp_path):
    """Processes are forked from one that is ready, so that no kill is spent on Python's start."""
    reference, rng = trained("deep_glm"), random.Random(0)
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["tests.harness.running.warm", __name__])

    def attempt(folder, seconds=None):
        process = context.Process(target=start_or_resume, args=[folder])
        process.start()
        began = time.monotonic()
        process.join(seconds)
        process.kill()
        process.join()
        assert process.exitcode in (0, -9)
        return process.exitcode == 0, time.monotonic() - began

    duration, kills, folders = attempt(tmp_path / "0")[1], 0, [tmp_path / "0", tmp_path / "1"]
    while kills < KILLS:
        if attempt(folders[-1], rng.uniform(0, 0.8 * duration))[0]:
            folders.append(tmp_path / str(len(folders)))
        else:
            kills += 1
    assert attempt(folders[-1])[0]
    for folder in folders:
        assert RunFolder(folder).read_metrics() == reference.metrics
        assert same_weights(folder, reference.path)
        assert Path(folder, "report.html").read_text().endswith("</html>")

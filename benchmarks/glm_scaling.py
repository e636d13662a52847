"""Whole runs on rat_bars, and the plain joint GLM fit to a tenth of it and to all of it.

python benchmarks/glm_scaling.py
"""

import resource
import subprocess
import sys
import tempfile
from functools import partial

from common import describe_machine, model_maker, timed
from glm_fit import first_segments, fit_all_trials


def main() -> None:
    describe_machine()
    # A child's peak starts from its parent's size, so these run while this process is small.
    for name in "glm", "two_step_glm":
        with tempfile.TemporaryDirectory() as folder:
            train = "import sys, retinazoo.cli; sys.exit(retinazoo.cli.main())"
            settings = [f"model={name}", "data=rat_bars", f"output_dir={folder}"]
            command = [sys.executable, "-c", train, "train", *settings, "trainer.progress=false"]
            seconds, _ = timed(partial(subprocess.run, command, check=True))
        print(f"whole run of {name}, with its report: {seconds:.0f} s")
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    print(f"peak memory of either: {peak / (1e9 if sys.platform == 'darwin' else 1e6):.2f} GB")

    make, times = model_maker("glm", {"model.stabilise": False}), []
    fit_all_trials(make, first_segments(2))
    for segments in 5, 50:
        times.append(timed(partial(fit_all_trials, make, first_segments(segments)), repeats=3)[0])
        print(f"fit to {segments} segments: {times[-1]:.2f} s")
    print(f"ten times the duration costs {times[1] / times[0]:.1f} times the time")


if __name__ == "__main__":
    main()

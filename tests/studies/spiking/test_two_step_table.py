import csv

import numpy as np
import pytest

import retinazoo
from retinazoo.harness.config import override
from retinazoo.models.spiking import zoo_entries
from tests import small

LINEAR_ROWS = [
    override(key.replace("model", f"experiment.{row}"), value)
    for row in ("joint", "two_step")
    for key, value in {**zoo_entries.COUPLED, **zoo_entries.LINEAR}.items()
]


def rows(path):
    with (path / "tables/two_step_table.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def test_the_mosaic_gives_every_row_and_the_experiment_resumes(cli, tmp_path):
    arguments = [*small.arguments("deep_glm"), *LINEAR_ROWS, "output_dir=table"]
    assert cli("train", "experiment=two_step_table", *arguments)[0] == 0
    table = rows(tmp_path / "table")
    assert [row["stimulus"] for row in table] == ["checkerboard"] * 5 + ["bars"] * 5
    own = retinazoo.train(resume="table/parts/two_step.bars").metrics
    assert float(table[6]["noise_corr_cod"]) == own["test/noise_corr_cod"]
    assert table[8]["noise_corr_cod"] != table[6]["noise_corr_cod"]

    untouched = tmp_path / "table/parts/joint.bars/checkpoints/last.ckpt"
    written = untouched.stat().st_mtime_ns
    for unfinished in "table", "table/parts/cnn.bars":
        (tmp_path / unfinished / "metrics.json").unlink()
    assert cli("train", "resume=table")[0] == 0
    assert rows(tmp_path / "table") == table
    assert untouched.stat().st_mtime_ns == written


@pytest.mark.slow
def test_one_stimulus_gives_the_rows_that_it_allows(cli, tmp_path):
    np.savez("cells.npz", **small.recording())
    arguments = [
        *small.arguments("deep_glm", own_data=True),
        *LINEAR_ROWS,
        "output_dir=table",
        "figures=true",
    ]
    code, _ = cli(
        "train", "experiment=two_step_table", "data=file", "data.path=cells.npz", *arguments
    )
    assert code == 0
    assert len(rows(tmp_path / "table")) == 3
    assert "two stimuli" in (tmp_path / "table/report.html").read_text()

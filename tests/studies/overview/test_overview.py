import numpy as np
import pytest

import retinazoo
from retinazoo import Recording
from tests import small


@pytest.mark.filterwarnings("ignore::retinazoo.RetinazooWarning")
def test_the_overview_finds_what_is_planted():
    arrays = small.recording(shape=(3, 3), cells=4, trials=12, frames=1500, bin_size=0.001)
    spikes = arrays["spikes"]
    spikes[..., 3], spikes[8:, :, 2] = spikes[..., 0], 0
    run = retinazoo.evaluate(
        analysis="overview", data=Recording.from_arrays(**arrays, cell_ids=["a", "b", "=c", "twin"])
    )
    said = " ".join(run.warnings)
    assert "a and twin" in said and "noise correlation: cell =c" in said and "refractory" in said
    assert run.metrics["cells/duplicate_pairs"] == 1 and run.metrics["cells/spikes"] == spikes.sum()
    table = np.genfromtxt(run.path / "tables/cells.csv", delimiter=",", names=True)
    assert (table["column"].tolist(), table["latency"].tolist()) == ([0, 1, 2, 0], [0.04] * 4)
    assert "model=deep_glm,yes" in (run.path / "tables/models.csv").read_text()

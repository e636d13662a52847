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


def flashes(frame, delay, bin_size=0.005, seconds=300):
    """Five cells that are independent, given the flashes that they follow `delay` later."""
    rng = np.random.default_rng(0)
    lit = rng.random(round(seconds / frame)) < 0.1
    by_bin = np.roll(lit.repeat(round(frame / bin_size)), round(delay / bin_size))
    spikes = rng.poisson((0.4 + 120 * by_bin[None, :, None]) * bin_size * np.ones(5))
    return {"spikes": spikes, "bin_size": bin_size, "stimulus": lit * 1.0, "frame_duration": frame}


def overview(arrays, figures=False):
    data = Recording.from_arrays(**arrays)
    return retinazoo.evaluate(analysis="overview", data=data, overrides={"figures": figures})


@pytest.mark.parametrize(("frame", "delay"), [(0.1, 0.1), (0.12, 0.04), (0.5, 0.06)])
def test_cells_that_share_slow_flashes_are_no_duplicates_and_have_their_latency(frame, delay):
    run = overview(flashes(frame, delay))
    assert run.metrics["correlation/total"] > 0.6 and not run.warnings
    assert run.metrics["cells/duplicate_pairs"] == run.metrics["cells/undecided_pairs"] == 0
    assert "sure only of near copies" in run.report.read_text()
    table = np.genfromtxt(run.path / "tables/cells.csv", delimiter=",", names=True)
    assert table["latency"] == pytest.approx(delay, abs=0.011)


@pytest.mark.filterwarnings("ignore::retinazoo.RetinazooWarning")
def test_shared_spikes_in_coarse_bins_are_left_undecided():
    arrays = flashes(0.1, 0.1, seconds=100)
    spikes = arrays["spikes"]
    spikes[..., 4] = np.random.default_rng(1).binomial(spikes[..., 0], 0.5)
    run = overview(arrays, figures=True)
    assert (run.metrics["cells/duplicate_pairs"], run.metrics["cells/undecided_pairs"]) == (0, 1)
    assert "too coarse to tell whether they are one cell or two: 0 and 4" in run.warnings[0]
    assert (run.path / "figures/duplicates.png").is_file()


@pytest.mark.slow
def test_every_cell_under_the_real_flashes_has_a_field_and_none_is_a_duplicate(real_data):
    timing = {"stimulus": "stimulus:0", "frame_times": "stimulus:1", "time_unit": "s"}
    data = retinazoo.load_data("file", path=real_data("flashes"), bin_size=0.0025, **timing)
    metrics = retinazoo.evaluate(
        analysis="overview", data=data, overrides={"figures": False}
    ).metrics
    assert (metrics["cells/receptive_fields"], metrics["cells/duplicate_pairs"]) == (1, 0)

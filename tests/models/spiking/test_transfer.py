"""One run starts from another, or borrows its couplings, where the data chose their forms."""

import json

import numpy as np
import pytest

import retinazoo
from retinazoo import Recording, RetinazooError
from retinazoo.models.spiking import zoo_entries
from tests import small
from tests.analysis.receptive_fields.test_spike_triggered import FRAME, spikes_of

pytestmark = pytest.mark.filterwarnings("ignore::retinazoo.RetinazooWarning")
CORNERS = np.array([[4, 4], [4, 19], [19, 4], [19, 19]])


def retina(centres, seed):
    stimulus = np.random.default_rng(seed).integers(0, 2, (5000, 24, 24), dtype=np.uint8)
    return Recording.from_arrays(spikes_of(stimulus, centres, 1.2), FRAME, stimulus, FRAME)


def brief(key):
    return {f"{key}.training.epochs": 2, f"{key}.training.steps_per_epoch": 20}


@pytest.mark.parametrize(
    "settings",
    [brief("model.encoder.auto"), {"model.encoder": "subunits"} | brief("model.encoder")],
)
def test_another_retina_with_the_same_ids_keeps_its_own_fields(settings):
    donor, other = (
        small.with_defaults("lnp", retina(CORNERS, 0), **settings),
        retina(CORNERS[::-1], 1),
    )
    run = small.with_defaults(None, other, init=donor.path)
    assert any("4 of 4 clear receptive fields lie elsewhere" in x for x in run.warnings)
    scratch = small.with_defaults("lnp", other, **settings).metrics["test/bits_per_spike"]
    assert run.metrics["test/bits_per_spike"] > 0.9 * scratch > 0.1
    again = small.with_defaults(None, retina(CORNERS, 2), init=donor.path)
    assert not any("elsewhere" in x for x in again.warnings)


def test_a_ridge_penalty_after_a_default_run_gives_the_plain_fit():
    data, ridge = Recording.from_arrays(**small.recording((7, 6))), {"model.encoder.ridge": 10}
    donor = small.with_defaults("lnp", data, **brief("model.encoder.auto"))
    run = small.with_defaults(None, data, init=donor.path, **ridge)
    assert any("fitted anew" in x for x in run.warnings)
    expected = small.with_defaults("lnp", data, **ridge).model.stimulus_filters
    assert run.model.stimulus_filters == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize(
    ("shape", "cells", "settings"),
    [((7, 6), 3, brief("model.encoder.auto")), ((3,), 27, {"model.couplings.neighbours": None})],
)
def test_borrowed_couplings_bring_their_nonlinearity_and_neighbours(shape, cells, settings):
    data = Recording.from_arrays(**small.recording(shape, cells, trials=4))
    donor = small.with_defaults("glm", data, **settings, **zoo_entries.SCORING)
    model = small.untrained("deep_glm", data, **{"model.couplings_from": str(donor.path)})
    assert model.coupled_kind == donor.model.coupled_kind
    assert np.array_equal(model.coupling_filters, donor.model.coupling_filters)


def test_a_crop_that_has_moved_is_not_scored_in_silence():
    def save(centres):
        block = retina(centres, 0).blocks["train"]
        times = {"bin_size": FRAME, "frame_duration": FRAME}
        np.savez("cells.npz", spikes=block.spikes, stimulus=block.stimulus[0], **times)

    save(np.array([[8, 8]]))
    settings = {"data.path": "cells.npz", "data.crop_margin": 1} | brief("model.encoder.auto")
    run = small.with_defaults("lnp", "file", **settings)
    crop = next(x for x in run.warnings if "data.crop=" in x).split("data.crop=")[1]
    save(np.array([[15, 15]]))
    with pytest.raises(RetinazooError, match="crop_margin=null and the data"):
        retinazoo.evaluate(run.path)
    save(np.array([[8, 8]]))
    advised = {"data.crop_margin": None, "data.crop": json.loads(crop[:-1]), "figures": False}
    assert retinazoo.evaluate(run.path, overrides=advised).metrics[
        "test/bits_per_spike"
    ] == pytest.approx(run.metrics["test/bits_per_spike"])


def test_a_key_of_the_chosen_encoder_is_pointed_to(cli):
    code, printed = cli("train", "model=deep_glm", "model.encoder.window=5")
    assert code and "model.encoder.auto.window" in printed

import numpy as np
import pytest
import torch
from lightning.pytorch import Callback

import retinazoo
from retinazoo.models.registry import probe
from tests import small
from tests.harness.running.test_resume import interrupt, same_weights

pytestmark = pytest.mark.filterwarnings("ignore::retinazoo.RetinazooWarning")
STEADY = {"model.encoder.dropout": 0}  # whose draws differ from one dtype to another


@pytest.mark.parametrize(
    ("precision", "dtype"), [("bf16-mixed", torch.bfloat16), ("16-mixed", torch.float16)]
)
def test_a_network_trains_in_half_precision_to_nearly_the_same_rates(precision, dtype, trained):
    seen = set()

    class Watch(Callback):
        def on_train_start(self, trainer, module):
            layer = module.encoder.temporal
            self.hook = layer.register_forward_hook(lambda x, _, y: seen.add((x.training, y.dtype)))

        def on_train_end(self, trainer, module):
            self.hook.remove()

    settings = small.settings("deep_glm", **{"trainer.precision": precision}, **STEADY)
    run = retinazoo.train("deep_glm", overrides=settings, callbacks=Watch())
    assert seen == {(True, dtype), (False, torch.float32)}
    assert {x.dtype for x in retinazoo.load(run.path).parameters()} == {torch.float32}
    usual = trained("deep_glm", **STEADY).model
    start = retinazoo.create_model("deep_glm", overrides=settings)
    learned = np.linalg.norm(probe(usual) - probe(start))
    assert 0 < np.linalg.norm(probe(run.model) - probe(usual)) < 0.1 * learned
    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        interrupt(patch, "stimulus", 2)
        retinazoo.train("deep_glm", overrides=settings, output_dir="run")
    stored = torch.load("run/checkpoints/last.ckpt", weights_only=True)["position"]
    assert ("scale" in stored["precision_state"]) == (precision == "16-mixed")
    retinazoo.train(resume="run")
    assert same_weights("run", run.path)


def test_a_model_that_it_cannot_help_says_so(trained):
    run = small.train("lnp", **{"trainer.precision": "bf16-mixed"})
    assert run.metrics == trained("lnp").metrics
    assert any("has no effect" in warning for warning in run.warnings)

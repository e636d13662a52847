"""A fingerprint reads every frame, and a lab's stimulus has gigabytes of them."""

import pytest

import retinazoo
from retinazoo.data.spectra import Spectra
from retinazoo.harness.command_settings import train_config
from retinazoo.harness.running.train_command import rehearse
from tests import small
from tests.harness.running.test_resume import interrupt

pytestmark = pytest.mark.filterwarnings("ignore::retinazoo.RetinazooWarning")


@pytest.fixture
def hashed(monkeypatch):
    """Gains an item for each fingerprint."""
    calls, fingerprint = [], Spectra.fingerprint
    monkeypatch.setattr(Spectra, "fingerprint", lambda x: calls.append(x) or fingerprint(x))
    return calls


def test_a_run_hashes_its_data_once_however_it_starts(cli, hashed):
    arguments = small.arguments("outer_retina")
    rehearse(train_config(arguments))
    assert len(hashed) == 0
    with pytest.MonkeyPatch.context() as patch:
        interrupt(patch, "circuit", 1)
        assert cli("train", *arguments, "output_dir=run")[0] == 130
    assert len(hashed) == 1
    assert isinstance(retinazoo.train(resume="run"), retinazoo.Run)
    assert len(hashed) == 2
    retinazoo.evaluate("run", overrides={"figures": False})
    assert len(hashed) == 3


def test_the_runs_of_an_experiment_share_one_hash(cli, hashed, tmp_path):
    settings = "experiment=architectures", "data=underwater", "experiment.gains=[linear]"
    arguments = small.arguments("outer_retina", **{"model.fit.iterations": 20})
    code, printed = cli("train", *settings, *arguments, "output_dir=run")
    assert code == 0, printed
    assert len(list((tmp_path / "run/parts").iterdir())) > 1
    assert len(hashed) == 1

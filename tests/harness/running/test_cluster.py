"""Two nodes, as two launchers on this machine's loopback interface. One process is the oracle."""

import os
import socket
import subprocess
import sys
from pathlib import Path

import pytest

import retinazoo
from retinazoo import RetinazooError
from tests import small
from tests.conftest import ROOT
from tests.harness.running.test_ddp import distance

pytestmark = pytest.mark.filterwarnings("ignore::retinazoo.RetinazooWarning")
EXACT = {"model.encoder.dropout": 0, "trainer.precision": 64}
DIARY = "imports=tests.lab_code", "+callbacks.diary._target_=tests.lab_code.Diary"


def on_two_nodes(launcher, *arguments):
    """Each node has a folder of its own. Gives their exit codes, and what they printed."""
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = str(free.getsockname()[1])
    started = []
    for node in "01":
        Path(node).mkdir(exist_ok=True)
        settings, launch = {"GLOO_SOCKET_IFNAME": "lo", "PYTHONPATH": str(ROOT)}, []
        if launcher == "torchrun":
            launch = ["-m", "torch.distributed.run", "--nnodes=2", f"--node-rank={node}"]
            launch += ["--master-addr=127.0.0.1", f"--master-port={port}", "--local-addr=127.0.0.1"]
        else:
            task = {"PROCID": node, "NODEID": node, "LOCALID": "0", "NTASKS": "2", "JOB_ID": "7"}
            task |= {"NTASKS_PER_NODE": "1", "NODELIST": "127.0.0.1"}
            settings |= {f"SLURM_{key}": x for key, x in task.items()} | {"MASTER_PORT": port}
        streams = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        command = [sys.executable, *launch, *map(str, arguments)]
        started.append(subprocess.Popen(command, cwd=node, env=os.environ | settings, **streams))
    try:
        printed = [process.communicate(timeout=200)[0] for process in started]
    finally:
        for process in started:
            process.terminate()
    return [process.returncode for process in started], printed


@pytest.mark.slow
@pytest.mark.parametrize(
    ("launcher", "trainer"),
    [("torchrun", ["trainer=ddp"]), ("srun", ["trainer.num_nodes=2"])],
)
def test_two_nodes_follow_one_process_and_only_the_first_writes(launcher, trainer, trained):
    arguments = *small.arguments("deep_glm", **EXACT), *trainer, *DIARY, "output_dir=run"
    codes, printed = on_two_nodes(launcher, ROOT / "train.py", *arguments)
    assert codes == [0, 0], printed
    assert distance(retinazoo.load("0/run"), trained("deep_glm", **EXACT).model) < 1e-6
    assert [path.name for path in Path("1").iterdir()] == ["diary_1.txt"]
    assert Path("1/diary_1.txt").read_text() == "stimulus 0 2\nstimulus 1 2\nstimulus 2 2\n"


SCRIPT = """
import os, retinazoo
from tests import lab_code, small
rank = os.environ["RANK"]
data = retinazoo.Recording.from_arrays(**small.recording())
for seed in 0, 1:
    settings = small.settings("lnp", own_data=True, **{"model.encoder": "plain"})
    run = retinazoo.train("lnp", data, seed=seed, overrides=settings, callbacks=lab_code.Diary(2))
    run.model.save(f"model_{seed}")
"""


@pytest.mark.slow
def test_a_script_trains_twice_on_data_in_memory_and_every_rank_gets_the_model(tmp_path):
    Path("script.py").write_text(SCRIPT)
    codes, printed = on_two_nodes("torchrun", tmp_path / "script.py")
    assert codes == [0, 0], printed
    assert Path("1/diary_1.txt").read_text() == "stimulus 0 2\nstimulus 1 2\n" * 2
    for name in "model_0/card.json", "model_1/model.safetensors":
        assert Path("0", name).read_bytes() == Path("1", name).read_bytes()


@pytest.mark.slow
def test_every_node_hears_why_the_run_cannot_start(tmp_path):
    arguments = ROOT / "train.py", "trainer.num_nodes=2", "figures=false"
    codes, printed = on_two_nodes("srun", *arguments, *small.arguments("maxent"))
    assert codes == [1, 1] and all("all its data at once" in x for x in printed), printed
    assert not any("Traceback" in x for x in printed)
    Path("script.py").write_text(SCRIPT.replace("recording()", "recording(seed=int(rank))"))
    codes, printed = on_two_nodes("torchrun", tmp_path / "script.py")
    assert codes == [1, 1] and all("data differs" in x for x in printed), printed


def test_a_launcher_and_the_settings_must_agree(monkeypatch, cli):
    with pytest.raises(RetinazooError, match="needs a launcher"):
        small.train("deep_glm", **{"trainer.num_nodes": 2})
    for key, value in {"PROCID": "3", "NTASKS": "4", "LOCALID": "3"}.items():
        monkeypatch.setenv(f"SLURM_{key}", value)
    with pytest.raises(RetinazooError, match="started 4 processes"):
        small.train("deep_glm", **{"trainer.num_nodes": 2})
    assert small.train("linear_decoder").metrics  # a task that is a run of its own
    monkeypatch.setenv("TORCHELASTIC_RUN_ID", "none")
    monkeypatch.setenv("WORLD_SIZE", "2")
    assert "repeat a sweep" in cli("train", "-m", "seed=1,2")[1]
    assert "repeat an evaluation" in cli("evaluate", "analysis=overview")[1]

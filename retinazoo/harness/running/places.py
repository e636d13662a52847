"""Where a process stands among those that share a run, and whether a launcher started them."""

import os
from dataclasses import dataclass

from retinazoo.errors import RetinazooError
from retinazoo.harness.run_config import TrainerConfig


@dataclass(frozen=True)
class Place:
    rank: int
    ranks: int
    local_rank: int
    """Among the processes of its machine."""
    per_node: int

    @property
    def nodes(self) -> int:
        return self.ranks // self.per_node


def _numbers(*names: str) -> list[int] | None:
    values = [os.environ.get(name, "") for name in names]
    return [int(x) for x in values] if all(x.isdecimal() for x in values) else None


def _under_torchrun() -> bool:
    return "TORCHELASTIC_RUN_ID" in os.environ and os.environ.get("WORLD_SIZE", "1") != "1"


def under_srun() -> bool:
    return not _under_torchrun() and _numbers("SLURM_PROCID", "SLURM_NTASKS") is not None


def launched(trainer: TrainerConfig) -> Place | None:
    """This process's place, if torchrun or srun has started several for one run.

    The tasks of a SLURM job may as well be separate runs, so they count only with `num_nodes`.
    """
    nodes = trainer.num_nodes
    if _under_torchrun():
        found = _numbers("RANK", "WORLD_SIZE", "LOCAL_RANK", "LOCAL_WORLD_SIZE")
        if found is None or found[1] % found[3]:
            raise RetinazooError("torchrun must start the same number of processes on every node.")
        place = Place(*found)
    elif (
        nodes
        and (found := _numbers("SLURM_PROCID", "SLURM_NTASKS", "SLURM_LOCALID"))
        and found[1] > 1
    ):
        place = Place(found[0], found[1], found[2], trainer.devices)
    elif nodes and nodes > 1:
        raise RetinazooError(
            f"trainer.num_nodes={nodes} needs a launcher to start the processes. Use torchrun, or "
            f"srun with --nodes={nodes} --ntasks-per-node={trainer.devices}. On one machine, give "
            "trainer.num_nodes=null."
        )
    else:
        return None
    if nodes and (nodes != place.nodes or place.ranks % place.per_node):
        raise RetinazooError(
            f"The launcher started {place.ranks} processes, and not {nodes} nodes of "
            f"{place.per_node} each. Set trainer.num_nodes and trainer.devices to match it."
        )
    return place


def refuse_a_launcher(what: str) -> None:
    if _under_torchrun():
        raise RetinazooError(
            f"Under torchrun, every process would repeat {what}. Start it once, with python."
        )

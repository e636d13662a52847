"""A lab's own encoders and callbacks, written against the public surface alone."""

from pathlib import Path

import torch
from lightning.pytorch import Callback
from torch import nn

import retinazoo


@retinazoo.register_encoder("plain")
class Plain(nn.Module):
    """A linear filter for each cell."""

    context = 4

    def __init__(self, layout):
        super().__init__()
        self.filters = nn.Conv1d(layout.height * layout.width, layout.cells, 5, bias=False)
        nn.init.zeros_(self.filters.weight)

    def forward(self, clips):
        return self.filters(clips.flatten(2).mT).mT


@retinazoo.register_encoder("lab")
class Lab(nn.Module):
    """It has what ours lack: a batch norm, a lazy layer, tied and unused weights, and a penalty."""

    def __init__(self, layout, units=6, lags=(3, 2), norm=True, activation=torch.tanh):
        super().__init__()
        self.context, self.activation = sum(lags) - len(lags), activation
        self.first = nn.LazyConv1d(units, lags[0])
        self.norm = nn.BatchNorm1d(units) if norm else nn.Identity()
        self.second = self.tied = nn.Conv1d(units, units, lags[1])
        self.unused = nn.Parameter(torch.zeros(2, dtype=torch.float64))
        self.readout = nn.Linear(units, layout.cells)

    def forward(self, clips):
        features = self.activation(self.norm(self.first(clips.flatten(2).mT)))
        return self.readout(self.second(features).mT)

    def penalty(self):
        return self.readout.weight.square().sum()


class Diary(Callback):
    """Notes each epoch in a file of its rank, and may stop a stage."""

    def __init__(self, stop_after=None):
        self.stop_after, self.epochs = stop_after, 0

    def on_train_epoch_end(self, trainer, module):
        self.epochs += 1
        with Path(f"diary_{trainer.global_rank}.txt").open("a") as file:
            file.write(f"{module.stage.name} {trainer.current_epoch} {trainer.num_nodes}\n")
        if trainer.is_global_zero and module.stage.name == "stimulus":
            trainer.should_stop |= trainer.current_epoch + 1 == self.stop_after

    def state_dict(self):
        return {"epochs": self.epochs}

    def load_state_dict(self, state):
        self.epochs = state["epochs"]

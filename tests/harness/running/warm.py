"""Imported by a fork server, so that its children find all that a run loads already loaded."""

import torch._dynamo
import torch.utils.tensorboard  # noqa: F401

import retinazoo.harness.running.train_command
from retinazoo.models.registry import model_classes

model_classes()
assert retinazoo.harness.running.train_command

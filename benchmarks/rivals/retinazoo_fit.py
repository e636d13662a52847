"""Our side of whole_retina.py: `model=lnp model.encoder=subunits`, with its default settings.

The clock covers the search for receptive fields too. The only change is that the running average
of the weights is validated four times as often, to trace the curve, with four times the patience.
"""

import torch
from contest import Contest

import retinazoo
from retinazoo.harness.config import compose, override
from retinazoo.models.registry import model_class

FRAME = 1 / 30  # seconds
SETTINGS = {
    "model.encoder": "subunits",
    "model.encoder.training.steps_per_epoch": 25,
    "model.encoder.training.patience": 12,
    "model.encoder.training.epochs": 240,
}


def main() -> None:
    kind = model_class("lnp")
    contest = Contest(__doc__, SETTINGS, ["retinazoo", "torch"])
    torch.set_num_threads(1)
    torch.manual_seed(0)
    changes = [override(*item) for item in contest.settings.items()]
    settings = compose("train", ["model=lnp", *changes])["model"]
    del settings["name"]
    data = retinazoo.Recording.from_arrays(contest.spikes[None], FRAME, contest.stimulus, FRAME)
    model = kind.for_data(settings, data, retinazoo.load)
    split = model.split(data)
    assert (split.train.stop, split.test.start) == (contest.train.stop, contest.test.start)
    (stage,), movie = model.stages(data, 0), model.movie_of(split.train.block)
    optimizer = stage.prepare()
    converged = False
    while not converged and stage.epoch < stage.epochs and contest.seconds() < contest.limit:
        for step in range(stage.steps_per_epoch):
            optimizer.zero_grad()
            stage.step(stage.epoch * stage.steps_per_epoch + step).backward()
            torch.nn.utils.clip_grad_norm_(model.parameters(), stage.gradient_clip)
            optimizer.step()
        stage.epoch += 1
        converged = stage.end_epoch().stop
        with stage.averaged():
            contest.record(lambda x: model.mean_counts(model.drive(movie, 0, x.start, x.stop)))
    contest.finish(converged)


if __name__ == "__main__":
    main()

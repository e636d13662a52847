"""What a launcher's other ranks do while rank 0 carries out the run."""

from dataclasses import dataclass, replace
from typing import Any

from retinazoo.errors import RetinazooError
from retinazoo.harness.data_sources import given_or_opened
from retinazoo.harness.reporting.console import Display
from retinazoo.harness.running import cluster
from retinazoo.harness.running.callbacks_and_loggers import make_callbacks
from retinazoo.harness.running.from_python import FromPython
from retinazoo.harness.running.loop import Loop
from retinazoo.harness.running.places import Place
from retinazoo.harness.running.run import Run
from retinazoo.harness.running.stage_setup import stages_of
from retinazoo.harness.storage.cards import Card
from retinazoo.harness.storage.checkpoint import load_checkpoint
from retinazoo.harness.storage.export import Stored, current_card, rebuild
from retinazoo.harness.storage.run_folder import RunFolder


@dataclass(frozen=True)
class End:
    """The last message, from which every rank returns the same `Run`."""

    run: Run
    card: Card | None
    weights: dict[str, Any]

    @classmethod
    def of(cls, run: Run) -> "End":
        if run.model is None:
            return cls(run, None, {})
        weights = {name: x.cpu() for name, x in run.model.state_dict().items()}
        return cls(replace(run, model=None), current_card(run.model), weights)

    def opened(self) -> Run:
        if (card := self.card) is None:
            return self.run
        model = rebuild(card.model, card.arguments, self.weights, self.run.path, card.command)
        model.origin = Stored(card)
        return replace(self.run, model=model.eval())


def follow(place: Place, given: FromPython) -> Run:
    source, data, fingerprint = None, given.data, ""
    while not isinstance(message := cluster.receive(), End):
        config, folder = message.config, RunFolder(message.folder)
        try:
            if source != config.data:
                source, data = config.data, given_or_opened(config.data, given.data)
                fingerprint = data.fingerprint()
            assert data is not None
            model, position = load_checkpoint(folder.checkpoint, message.checkpoint)
            if fingerprint != position.data_fingerprint:
                raise RetinazooError(
                    "its data differs from that of rank 0. Give each node the same."
                )
            stages = stages_of(model, data, config)
            callbacks = [*given.callbacks, *make_callbacks(config.callbacks)]
        except (RetinazooError, OSError) as error:
            cluster.agree_to_start(str(error))
            raise
        cluster.agree_to_start()
        stages[position.stage].rank = place.rank
        loop = Loop(model, position, folder, config, None, Display(show=False), callbacks or None)
        with cluster.together():
            loop.fit(stages)
    return message.opened()

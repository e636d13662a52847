"""Which data a run's card and report give credit to."""

from dataclasses import asdict
from typing import Any

from retinazoo.data.provenance import Data
from retinazoo.harness.reporting.report import Heading
from retinazoo.harness.storage.cards import DataCard
from retinazoo.models.base import ZooModel


def data_card(data: Data, settings: dict[str, Any]) -> DataCard:
    """This hashes all of the data, so a run makes its card once and passes it on."""
    return DataCard(
        **asdict(data.provenance),
        summary=data.summary(),
        config=settings,
        fingerprint=data.fingerprint(),
    )


def heading_of(model: ZooModel, data: DataCard, command: str, earlier: list[DataCard]) -> Heading:
    """It credits the data at hand first, and then any `earlier` data that shaped the weights."""
    title = f"{model.name} on {data.name}"
    summary = " ".join([model.summary, *model.describe_choices()])
    return Heading(title, summary, distinct([data, *earlier]), command)


def distinct(cards: list[DataCard]) -> list[DataCard]:
    prints = [card.fingerprint for card in cards]
    return [card for place, card in enumerate(cards) if card.fingerprint not in prints[:place]]

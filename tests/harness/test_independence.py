"""import-linter keeps the families' modules out of the harness. This keeps their names out."""

import re

from retinazoo.models.registry import families, model_classes
from tests.conftest import ROOT


def test_the_harness_names_no_model():
    names = re.compile(rf"\b({'|'.join([*model_classes(), *families()])})\b")
    for path in (ROOT / "retinazoo/harness").rglob("*.py"):
        assert not names.findall(path.read_text()), path

"""The examples of a page run in order, in one folder."""

import re
import shlex

from tests.conftest import ROOT


def test_the_examples_of_your_own_data_run(cli):
    page = (ROOT / "docs/your_own_data.md").read_text().partition("## Examples on public data")[0]
    names, commands = {}, 0
    for language, code in re.findall(r"```(\w+)\n(.*?)```", page, re.DOTALL):
        if language == "python":
            exec(code, names)
        for line in code.splitlines() if language == "bash" else ():
            status, printed = cli(*shlex.split(line)[1:])
            assert status == 0, printed
            commands += 1
    assert commands == 4 and "cells/receptive_fields" in printed

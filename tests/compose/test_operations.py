"""The manual's page on operating a real site, word for word."""

import asyncio
import json
import os
import re
import sys
from pathlib import Path

import pytest

from tests.compose.stack import Stack, compose_program, patiently, run
from tests.operations.test_driver_page import call
from tests.support import ROOT, Command, free_port

pytestmark = pytest.mark.compose
PAGE = (ROOT / "docs/operations.md").read_text(encoding="utf-8")


def block(heading, language="sh"):
    return re.search(rf"(?s)## {heading}\n.*?```{language}\n(.*?)```", PAGE)[1]


def test_a_site_is_installed_backed_up_restored_upgraded_and_given_a_charger(tmp_path):
    (tmp_path / "site.toml").write_text(block("Install", "toml").replace("8060", str(free_port())))
    stack = Stack("site", tmp_path, folder := tmp_path / "deployment")
    env = stack._env | {
        "COMPOSE_PROJECT_NAME": stack.project,
        "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}",
    }

    def follow(heading):
        commands = block(heading).replace("docker compose", " ".join(compose_program()))
        printed = run("bash", "-ec", commands, cwd=folder if folder.exists() else tmp_path, env=env)
        stack.wait_until_healthy()
        return printed

    def visits():
        return json.loads(stack.compose("exec", "-T", "recorder", "gridflock", "ledger", "--json"))["visits"]

    try:
        follow("Install")
        assert "plant" not in stack.containers()
        password = {"CP1_PASSWORD": (folder / ".env").read_text().rpartition("=")[2].strip()}
        words = "charge-point", "site.toml", "--url", f"ws://127.0.0.1:{stack.gateway_port}"
        with Command(words, tmp_path, tmp_path / "point.log", password) as point:
            try:
                patiently(
                    lambda: '"CP1-1"' in stack.dashboard("/api/v1/evs?station=depot") and "kW" in point.output, "a car"
                )
            finally:
                point.terminate()
        (visit,) = patiently(lambda: [visit for visit in visits() if visit["bill"] is not None], "the bill")
        follow("Back up")
        stack.compose("exec", "-T", "recorder", "sh", "-c", "echo damaged > /data/state/ledger-default.sqlite")
        follow("Restore")
        assert visits() == [visit]
        follow("Upgrade")
        link = follow("Add a charger").split()[-1]
        assert visits() == [visit]
        patiently(lambda: asyncio.run(call(link, "a"))[1].get("charger") == "CP2", "the driver's page")
    finally:
        if folder.exists():
            stack.__exit__()

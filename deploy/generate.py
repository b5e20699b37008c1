"""Write the repository's compose files again: `python deploy/generate.py`."""

from pathlib import Path

from gridflock.deploy.compose import compose_file
from gridflock.deploy.layout import Layout
from gridflock.scenario.load import load_scenario

ROOT = Path(__file__).parent.parent


def generated() -> dict[str, str]:
    # The files also hold the services that gateway.env switches on.
    options = (ROOT / "deploy" / "gateway.env").read_text(encoding="utf-8").partition("GRIDFLOCK_OPTIONS=")[2]
    scenario = load_scenario("demo", [word.removeprefix("--set=") for word in options.split()])
    return {
        "compose.yaml": compose_file(Layout(scenario), "gridflock-demo", built_in="demo"),
        "compose.cluster.yaml": compose_file(Layout(scenario, cluster=True), "gridflock-cluster", built_in="demo"),
    }


if __name__ == "__main__":
    for name, text in generated().items():
        (ROOT / name).write_text(text, encoding="utf-8", newline="\n")

"""How the drivers were served, in the words of the closing lines and the reports."""

from collections.abc import Mapping
from typing import Any

from gridflock.messages.records import Why

MEANINGS: dict[Why, str] = {
    "stay": "asked for more than the stay allowed",
    "left_early": "left early",
    "car": "the car was asleep or at its own limit",
    "unknown_soc": "its true SOC or battery size was not known",
    "limit": "the connection was in full use",
    "control": "the control held it back",
}


def in_order(causes: Mapping[str, int]) -> dict[str, int]:
    return {cause: causes[cause] for cause in MEANINGS if causes.get(cause)}


def judged_in_words(summary: Mapping[str, Any]) -> str:
    """A visit is judged when it has left. `summary` must say how many have."""
    visits, judged, under = summary["visits"], summary["visits_judged"], summary["visits_below_target"]
    if not judged:
        return f"{visits:,}; none has left, so none is judged" if visits else "none"
    return f"{judged:,} of {visits:,} judged: {under:,} under target, {summary['visits_short']:,} short"


def causes_in_words(summary: Mapping[str, Any]) -> list[str]:
    """A line for each cause."""
    causes = summary.get("causes", {})
    lines = [f"{causes[cause]:,} {cause}: {meaning}" for cause, meaning in MEANINGS.items() if causes.get(cause)]
    if (rest := summary["visits_below_target"] - sum(causes.values())) > 0:
        lines.append(f"{rest:,} with no cause recorded")
    return lines

"""The part of a run's report on the batteries' wear."""

from pathlib import Path
from typing import NamedTuple

from gridflock.control.wear import assumptions
from gridflock.recording.results import read_table
from gridflock.report.frame import Page, number
from gridflock.scenario.market import Wear


class WearSums(NamedTuple):
    calendar_pct: float
    """Of a battery's capacity, as a mean over the visits."""
    cycling_pct: float
    cost: float
    """Of all visits."""

    @property
    def loss_pct(self) -> float:
        return self.calendar_pct + self.cycling_pct


def read_wear(folder: Path) -> WearSums | None:
    if not (path := folder / "wear.csv").exists():
        return None
    table = read_table(path, ("ev", "station", "arrival_s", *WearSums._fields), closed=False)
    if not (visits := len(set(zip(table["station"], table["ev"], table["arrival_s"], strict=True)))):
        return None
    return WearSums(table["calendar_pct"].sum() / visits, table["cycling_pct"].sum() / visits, table["cost"].sum())


def wear_in_words(run: WearSums, without: WearSums | None) -> str:
    text = f"{run.loss_pct:.5f} % of capacity for each visit, which costs {run.cost:,.2f} in all"
    if without is None:
        return text
    added = f"{run.loss_pct / without.loss_pct - 1:+.1%}".replace("%", " %")
    return f"{text}. Regulation added {added} to the wear, and {run.cost - without.cost:+,.2f} to its cost"


def add_wear(page: Page, wear: Wear, run: WearSums, without: WearSums | None) -> None:
    page.heading("Battery wear")
    page.text(f"The estimated loss is {wear_in_words(run, without)}.")
    rows = {"This run": run}
    if without is not None:
        added = WearSums(*(ours - theirs for ours, theirs in zip(run, without, strict=True)))
        rows |= {"Without V2G": without, "Added by regulation": added}
    page.table(
        ("", "By time (% a visit)", "By cycling (% a visit)", "Together (% a visit)", "Cost, all visits"),
        [
            (name, *(number(pct, 6) for pct in (*sums[:2], sums.loss_pct)), number(sums.cost, 2))
            for name, sums in rows.items()
        ],
    )
    page.text(assumptions(wear))

"""The report's account of the messages, the faults and the alarms."""

from gridflock.recording.summary import Alarm
from gridflock.report.frame import Page, number
from gridflock.report.run import MAX_MARKS, Run, clock


def add_network(page: Page, run: Run) -> None:
    summary = run.summary
    if run.faults:
        page.heading("Faults")
        page.text(f"{'They' if len(run.faults) <= MAX_MARKS else f'The first {MAX_MARKS}'} are shaded on the plots.")
        page.table(
            ("Number", "Fault", "From", "Until"),
            (
                (
                    str(place),
                    str(fault.model_copy(update={"from_s": 0.0, "until_s": None})),
                    clock(fault.from_s),
                    clock(fault.end_s) if fault.end_s < summary.duration_s else "the end",
                )
                for place, fault in enumerate(run.faults, 1)
            ),
            left=2,
        )
    if alarms := _alarm_rows(summary.alarms):
        page.heading("Alarms")
        page.table(("Agent", "Alarm", "From", "Until"), alarms, left=2)

    page.heading("Messages")
    words = f"{summary.messages_sent:,} control messages were sent, and faults dropped {summary.messages_dropped:,}."
    if rejected := ", ".join(f"{count:,} as {cause}" for cause, count in summary.messages_rejected.items()):
        words += f" Agents rejected {rejected}."
    if summary.cycle_latency_p99_s is not None:
        words += (
            f" {summary.cycles_missed:,} of {summary.cycles:,} cycles were missed, and 99 % of the decisions reached"
            f" the chargers within {summary.cycle_latency_p99_s:.3f} s."
        )
    page.text(words)
    if summary.links:
        page.table(
            ("Link", "Messages, counted at each receiver", "Dropped", "Loss"),
            (
                (name, f"{link.messages:,}", f"{link.dropped:,}", number(100 * link.dropped / link.messages, 1, "%"))
                for name, link in summary.links.items()
                if link.messages
            ),
            folded="" if summary.messages_dropped else "By link",
        )


def _alarm_rows(alarms: list[Alarm]) -> list[list[str]]:
    """An alarm lasts until its agent's next entry."""
    rows: list[list[str]] = []
    last: dict[str, list[str]] = {}
    for entry in alarms:
        if ended := last.pop(entry.agent, None):
            ended[-1] = clock(entry.time_s)
        if entry.alarm:
            last[entry.agent] = [entry.agent, entry.alarm, clock(entry.time_s), "the end"]
            rows.append(last[entry.agent])
    return rows

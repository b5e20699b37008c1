"""What the dashboard costs a live fleet of 20,000 EVs while a page is open: `python benchmarks/dashboard.py`."""

import contextlib
import socket
import threading
import time
from statistics import median
from urllib.request import ProxyHandler, build_opener

from harness import fleet_of, gridflock

RUN = ("run", *fleet_of(20_000), "--set", "duration_s=60")


def watch(port: int, stop: threading.Event, refreshes_s: list[float]) -> None:
    """Ask what an open page asks."""
    opener = build_opener(ProxyHandler({}))
    while not stop.wait(1):
        started_s = time.perf_counter()
        with contextlib.suppress(OSError):  # before it serves, and after
            for path in ("state", "evs?station=cs-1"):
                opener.open(f"http://127.0.0.1:{port}/api/v1/{path}", timeout=10).read()
            refreshes_s.append(time.perf_counter() - started_s)


def main() -> None:
    without = gridflock(*RUN, "--no-dashboard")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    stop, refreshes_s = threading.Event(), []
    threading.Thread(target=watch, args=(port, stop, refreshes_s), daemon=True).start()
    watched = gridflock(*RUN, "--dashboard", port)
    stop.set()
    print(f"CPU: {watched.cpu_s:.1f} s with a page open, {watched.cpu_s / without.cpu_s:.2f} times that without")
    print(f"Memory: {watched.peak_mb:.0f} MB, {watched.peak_mb / without.peak_mb:.2f} times")
    print(f"Cycles missed: {watched.summary['cycles_missed']}, and {without.summary['cycles_missed']} without")
    print(f"A refresh: {1000 * median(refreshes_s):.0f} ms, the median of {len(refreshes_s)}")


if __name__ == "__main__":
    main()

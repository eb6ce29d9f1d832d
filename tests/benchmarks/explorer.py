"""Time the explorer on a large country, against reading its edges in a bare Python."""

import re
import sys
from pathlib import Path

import numpy as np

from tests.benchmarks.communities import SEED, SUBSCRIBERS
from tests.benchmarks.measuring import callweave, command, header, row, timed
from tests.benchmarks.scale import country_log
from tests.support.browser import chromium
from tests.support.exploring import explorer, view, visited

FRAMES = """() => {
    window.frames_ms = [];
    let last = performance.now();
    const tick = (now) => (frames_ms.push(now - last), (last = now), requestAnimationFrame(tick));
    requestAnimationFrame(tick);
}"""


def large_country():
    with country_log(10 * SUBSCRIBERS) as (_, log):
        answers(callweave(log.parent, "run", log).run)


def answers(run):
    reading = f"import pyarrow.parquet as pq; pq.read_table({str(run.folder / 'edges')!r})"
    peer, peer_gb, _ = command([sys.executable, "-c", reading])
    ids = run.read("assignments", ["id"])["id"]
    pairs = np.array(ids.take(np.random.default_rng(SEED).integers(len(ids), size=20))).reshape(
        -1, 2
    )
    hub = run["excluded"]["id"][0].as_py()
    header("Step", "Median seconds", "Slowest", "Slowest / reading `edges`")
    starting = explorer(run.folder)
    server, seconds = timed(starting.__enter__)
    row("Start", seconds, seconds, seconds / peer)
    for name, addresses in {
        "Search": [{"view": "number", "id": a} for a, _ in pairs],
        "Two steps": [{"view": "number", "id": b, "hops": 2, "limit": 2000} for _, b in pairs],
        "A hub": [{"view": "number", "id": hub}],
        "Route": [{"view": "path", "id": a, "to": b} for a, b in pairs],
        "A community": [{"view": "community", "id": id} for id in range(10)],
    }.items():
        times = [timed(view, server, **address)[1] for address in addresses]
        row(name, np.median(times), max(times), max(times) / peer)
    status = Path(f"/proc/{server.process.pid}/status").read_text()
    peak_gb = int(re.search(r"VmHWM:\s+(\d+)", status)[1]) / 2**20
    print(f"\nPeak: {peak_gb:.2f} GB, against {peer_gb:.2f} GB to read `edges` in {peer:.1f} s")
    with chromium() as browser, visited(browser, server, view="number", id=hub, limit=2000) as page:
        page.mouse.move(400, 500)
        page.mouse.down()
        page.evaluate(FRAMES)
        page.mouse.move(700, 400, steps=120)
        dragging = page.evaluate("frames_ms.splice(0)")
        page.mouse.up()
        page.wait_for_timeout(1000)
        redraw = max(page.evaluate("frames_ms"))
    print(
        f"Dragging 2,000 nodes: {1000 / np.mean(dragging):.0f} frames a second, "
        f"and then {redraw:.0f} ms to redraw"
    )
    starting.__exit__(None, None, None)

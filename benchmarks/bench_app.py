"""The frames that a browser draws in a second of play."""

from collections.abc import Iterator

from benchmarks.measuring import Options, Row, times
from ecoagents.app.player import FRAMES_A_SECOND
from tests.app.browser import CHROMIUM, Visitor, chromium, server

# A frame counts when the screen is painted with a newer state than it showed before.
_COUNT = """name => new Promise(done => {
    const chart = document.querySelector(`[data-chart="${name}"]`).__vue__;
    const start = performance.now();
    let frames = 0, shown = chart.option;
    (function look() {
        if (chart.option !== shown) { frames += 1; shown = chart.option; }
        const seconds = (performance.now() - start) / 1000;
        seconds < 8 ? requestAnimationFrame(look) : done(frames / seconds);
    })();
})"""


def measure(options: Options) -> Iterator[Row]:
    if not CHROMIUM:
        return
    with server() as address, chromium() as browser:
        visitor = Visitor(browser, address)
        visitor.choose("Food web", "a random niche web")
        visitor.slide("species", 9)
        visitor.sees("100 species", ".eco-status")
        yield _played(visitor, "timeline", "100 species", "≥ 10/s")
        visitor = Visitor(browser, address, "metacommunity")
        visitor.python()
        visitor.slide("patches", 3)
        visitor.sees("clustered_patches(1000", ".eco-code")
        visitor.press("Python")
        yield _played(visitor, "map", "1,000 patches", "≥ 5/s")


def _played(visitor: Visitor, chart: str, case: str, target: str) -> Row:
    visitor.series(chart)
    visitor.press("Play")
    visitor.page.wait_for_timeout(4000)
    rate = visitor.page.evaluate(_COUNT, chart)
    visitor.press("Pause")
    visitor.page.context.close()
    baseline, ratio = f"{FRAMES_A_SECOND}/s, the most it sends", times(rate / FRAMES_A_SECOND)
    return Row(f"The app, {case}", f"{rate:.1f} frames/s", baseline, ratio, target)

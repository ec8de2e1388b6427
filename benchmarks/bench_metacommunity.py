"""The metacommunity, from 100 to 10,000 patches."""

import warnings
from collections.abc import Iterator

import ecoagents as eco
from benchmarks.measuring import Options, Row, in_new_process, millions, times
from benchmarks.seno_baselines import c_rate, events_per_second, random_system


def build(patches: int, kernel: eco.Kernel | None = None) -> eco.Metacommunity:
    """100 species in scattered patches, by default with about ten neighbours each."""
    web, rates = random_system(100)
    network = eco.random_patches(patches, rng=1).with_kernel(kernel or eco.ThresholdKernel(1.8))
    return eco.Metacommunity(web, network, rates=rates, dispersal=0.1, rng=1)


def measure(options: Options) -> Iterator[Row]:
    web, rates = random_system(100)
    theirs = c_rate(eco.SENO(web, rates=rates, rng=1), 2_000_000)

    def beside_c(case: str, ours: float, target: str = "") -> Row:
        baseline = f"{millions(theirs)}, C in one patch"
        return Row(f"Metacommunity, {case}", millions(ours), baseline, times(ours / theirs), target)

    speed = {size: events_per_second(build(size), 8_000_000) for size in (100, 1000, 10_000)}
    yield beside_c("1,000 patches, 100 species", speed[1000], "≥ 0.5×")
    dense = events_per_second(build(1000, eco.FatTailedKernel(0.7)), 4_000_000)
    yield beside_c("1,000 patches, a dense kernel", dense)
    yield Row(
        "Metacommunity, one event in 10,000 patches",
        f"{1e9 / speed[10_000]:.0f} ns",
        f"{1e9 / speed[100]:.0f} ns, in 100 patches",
        times(speed[100] / speed[10_000]),
        "≤ 2.5×",
    )
    start = "from benchmarks.bench_metacommunity import build; model = build(10_000)"
    seconds, peak = in_new_process(start)[0], in_new_process(f"{start}; model.run(events=4e7)")[1]
    figures = f"{seconds:.1f} s to build, {peak:.0f} MB in a long run"
    yield Row("Metacommunity, 10,000 patches", figures, "", "", "seconds, < 1 GB")
    if options.data:
        with warnings.catch_warnings(action="ignore"):
            ythan = eco.read_food_web(options.data / "webs" / "YthanEstuary")
            aland = eco.read_patches(options.data / "patches" / "aland_patches.csv")
            linked = aland.with_kernel(eco.ExponentialKernel(0.5))
            model = eco.Metacommunity(ythan, linked, area_scale=0.02, dispersal=0.1, rng=1)
        yield beside_c("YthanEstuary on 4,292 Åland patches", events_per_second(model, 2_000_000))

"""Rule comparison: the paper's size beside a plain loop, and 500 sites by 500 species."""

import random
import subprocess
import sys
from collections import Counter
from collections.abc import Iterator

import ecoagents as eco
from benchmarks.measuring import Options, Row, cpu_seconds

RUNS = 10_000
RULES = {
    "succession": eco.ByTrait("canopy"),
    "isolation": eco.ByIsolation([80, 420]),
    "null": eco.AtRandom(3),
}
_LARGE = """
import resource, time
import ecoagents as eco
from benchmarks.bench_ponds import RULES
surveys = eco.examples.synthetic_ponds(ponds=500, species=500)
start = time.process_time()
eco.compare_rules(surveys, RULES, rng=1)
print(time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


def class_rates(classes: list, before: list[int], after: list[int]) -> dict:
    """The share of sites that changed, for each class and first state."""
    sites, changed = {}, {}
    for label, first, second in zip(classes, before, after, strict=True):
        sites[label, first] = sites.get((label, first), 0) + 1
        changed[label, first] = changed.get((label, first), 0) + (first != second)
    return {cell: changed[cell] / sites[cell] for cell in sites}


def plain_loop(surveys: eco.Surveys, runs: int) -> dict[tuple[str, str], Counter]:
    """The paper's method as a loop over runs and sites: mistakes by species, and pooled.

    A fixed rule's rates are worked out once. It makes none of the tests.
    """
    draw = random.Random(1)
    before, after = (surveys.presence(name).astype(int).to_dict("list") for name in surveys.names)
    size, counts = len(surveys.sites), {}
    for name, rule in RULES.items():
        if name != "null":
            model = eco.PondModel(surveys, rule, rng=1)
            classes = {s: model.pond_table(s)["class"].tolist() for s in surveys.species}
            rates = {s: class_rates(classes[s], before[s], after[s]) for s in surveys.species}
        counts |= {(row, name): Counter() for row in (*surveys.species, "composition", "richness")}
        for _ in range(runs):
            if name == "null":
                classes = dict.fromkeys(surveys.species, draw.choices(range(3), k=size))
                rates = {s: class_rates(classes[s], before[s], after[s]) for s in surveys.species}
            surplus, total = [0] * size, 0
            for species in surveys.species:
                mistakes, rate, labels = 0, rates[species], classes[species]
                firsts, seconds = before[species], after[species]
                for site in range(size):
                    state = firsts[site]
                    if draw.random() < rate[labels[site], state]:
                        state = 1 - state
                    if state != seconds[site]:
                        mistakes += 1
                        surplus[site] += state - seconds[site]
                counts[species, name][mistakes] += 1
                total += mistakes
            counts["composition", name][total] += 1
            counts["richness", name][sum(map(abs, surplus))] += 1
    return counts


def measure(options: Options) -> Iterator[Row]:
    surveys = eco.examples.synthetic_ponds()
    baseline = cpu_seconds(lambda: plain_loop(surveys, RUNS))
    for case, permutations in (("the runs alone", 0), ("with the permutation tests", None)):

        def work(permutations: int | None = permutations) -> None:
            eco.compare_rules(surveys, RULES, runs=RUNS, permutations=permutations, rng=1)

        ours = cpu_seconds(work, repeats=20)
        yield Row(
            f"Ponds: 14 species, 3 rules, 10,000 runs, {case}",
            f"{1000 * ours:.0f} ms",
            f"{baseline:.2f} s (a plain loop, without tests)",
            f"{baseline / ours:.0f}×",
            "100×",
        )
    printed = subprocess.run([sys.executable, "-c", _LARGE], capture_output=True, check=True).stdout
    seconds, memory = map(float, printed.split())
    megabytes = memory / (2**20 if sys.platform == "darwin" else 2**10)
    yield Row(
        "Ponds: 500 sites, 500 species, 3 rules, 10,000 runs, all tests",
        f"{seconds:.0f} s, {megabytes:.0f} MB",
        "",
        "",
        "about 60 s, 1 GB",
    )

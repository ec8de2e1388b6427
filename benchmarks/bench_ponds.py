"""Rule comparison: the paper's size beside a plain loop, and 500 sites by 500 species."""

from collections.abc import Iterator

import ecoagents as eco
from benchmarks.measuring import Options, Row, cpu_seconds, in_new_process, times
from tests.ponds.making import RULES
from tests.ponds.plain_loop import plain_loop

RUNS = 10_000
_LARGE = """
from tests.ponds.making import RULES
eco.compare_rules(eco.examples.synthetic_ponds(ponds=500, species=500), RULES, rng=1)
"""


def measure(options: Options) -> Iterator[Row]:
    surveys = eco.examples.synthetic_ponds()
    baseline = cpu_seconds(lambda: plain_loop(surveys, RUNS))
    for case, permutations in (("the runs alone", 0), ("with the permutation tests", None)):

        def work(permutations: int | None = permutations) -> None:
            eco.compare_rules(surveys, RULES, runs=RUNS, permutations=permutations, rng=1)

        ours = cpu_seconds(work, repeats=20)
        yield Row(
            f"Ponds, 14 species, 3 rules, 10,000 runs, {case}",
            f"{1000 * ours:.0f} ms",
            f"{baseline:.2f} s, a plain loop without tests",
            times(baseline / ours),
            "≥ 100×",
        )
    seconds, megabytes = in_new_process(_LARGE)
    yield Row(
        "Ponds, 500 sites, 500 species, 3 rules, 10,000 runs, all tests",
        f"{seconds:.0f} s, {megabytes:.0f} MB",
        "",
        "",
        "about 60 s, 1 GB",
    )

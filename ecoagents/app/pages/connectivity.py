"""The page of connectivity from movements."""

import solara

import ecoagents as eco
from ecoagents.app import parts
from ecoagents.app.jobs import Findings, Job
from ecoagents.app.pages.inputs import check_size, use_upload
from ecoagents.app.script import Script
from ecoagents.app.uploads import UploadButton
from ecoagents.core.progress import Report
from ecoagents.data.errors import InputError

_CONSTRUCTIONS = {
    "maximum distance": eco.MaxDistance,
    "theoretical kernel": eco.TheoreticalKernel,
    "empirical kernel": eco.EmpiricalKernel,
    "latent space": eco.LatentSpace,
    "sender-receiver": eco.SenderReceiver,
}
_MOST_PATCHES = 100


@solara.component
def ConnectivityPage() -> None:
    """Choose constructions, and see their networks beside the observed one."""
    table, moves, seed = use_upload(), use_upload(), solara.use_reactive(1)
    chosen = solara.use_reactive(["maximum distance", "sender-receiver"])
    validates = solara.use_reactive(False)
    files, names, rng, is_validated = (
        (table.value, moves.value),
        chosen.value,
        seed.value,
        validates.value,
    )

    def work(script: Script, report: Report) -> Findings:
        if not names:
            raise InputError("Choose at least one construction.")
        if not any(files):
            patches, movements = script.let("patches, movements", eco.examples.synthetic_movements)
        elif all(files):
            patches = script.let("patches", eco.read_patches, files[0])
            check_size(len(patches), _MOST_PATCHES, "patches")
            movements = script.let("movements", eco.read_movements, files[1], patches)
        else:
            raise InputError("Upload both files: the patches, and the movements between them.")
        stages, models, fits = len(names) + 3 * is_validated, [], []
        for i, name in enumerate(names):
            models.append(script.let(f"model_{i + 1}", _CONSTRUCTIONS[name]))
            fits.append(
                script.let(
                    f"fit_{i + 1}",
                    models[-1].fit,
                    patches,
                    movements,
                    rng=rng,
                    progress=lambda share, done=i: report((done + share) / stages),
                )
            )
        found = script.let("comparison", eco.compare_networks, patches, movements, fits, floor=True)
        figures = [eco.plot_networks(patches, movements, fits)]
        if is_validated:
            settings = {
                "withheld": [0.2, 0.4, 0.6, 0.8],
                "replicates": 2,
                "floor": True,
                "rng": rng,
            }
            validation = script.let(
                "validation",
                eco.cross_validate,
                patches,
                movements,
                models,
                **settings,
                progress=lambda share: report((len(names) + 3 * share) / stages),
            )
            figures.append(eco.plot_accuracy(validation))
        figures += [
            eco.plot_patch_effects(fit) for fit in fits if isinstance(fit, eco.results.PosteriorFit)
        ]
        summary = "\n".join(
            f"{name}: connectance {row['connectance']:.2f}, capacity {row['capacity']:.3g}, "
            f"log10 lifetime {row['log10_lifetime']:.1f}"
            for name, row in found.measures.iterrows()
        )
        return Findings(summary, figures, found.measures, "comparison.measures")

    parts.Page(
        "Each construction turns observed movements into a network of patches. Rules that go by "
        "distance alone tend to overstate the links, and with them a metapopulation's lifetime.",
        [
            solara.SelectMultiple("Constructions", names, [*_CONSTRUCTIONS], on_value=chosen.set),
            solara.Checkbox(label="Cross-validate them (slow)", value=validates),
            solara.InputInt("Seed", value=seed, dense=True),
            UploadButton("Your patches", table, "A table with the columns patch, x, y and area"),
            UploadButton("Your movements", moves, "A matrix, a from/to list or capture histories"),
        ],
        children=[Job(work, [*files, names, rng, is_validated], "measures.csv")],
    )

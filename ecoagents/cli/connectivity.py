"""`ecoagents connectivity`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ecoagents.cli import options
from ecoagents.data.errors import InputError

if TYPE_CHECKING:
    from ecoagents.connectivity.construction import Construction

_CONSTRUCTIONS = (
    *("max-distance", "theoretical-kernel", "empirical-kernel", "latent-space", "sender-receiver"),
)


def _text(help: str, metavar: str = "HEADER") -> Any:
    return typer.Option(help=help, metavar=metavar, show_default=False)


def command(
    patches: Annotated[
        Path | None, typer.Argument(help="A table of patches, with positions and areas.")
    ] = None,
    movements: Annotated[
        Path | None, typer.Argument(help="A matrix, a from/to list or capture histories.")
    ] = None,
    construction: Annotated[
        list[str] | None, _text(f"Repeatable: {', '.join(_CONSTRUCTIONS)}. [default: all]", "NAME")
    ] = None,
    max_distance: Annotated[float | None, _text("[default: the longest move]", "D")] = None,
    scale: Annotated[float | None, _text("Of the kernel. [default: the mean move]", "D")] = None,
    sender: Annotated[
        list[str] | None, _text("A covariate of the origin, such as 'log(area)'. Repeatable.")
    ] = None,
    receiver: Annotated[list[str] | None, _text("A covariate of the destination.")] = None,
    pairs: Annotated[list[str] | None, _text("A covariate of pairs.", "NAME=FILE")] = None,
    chains: Annotated[int | None, _text("[default: 4; in cross-validation 2]", "N")] = None,
    draws: Annotated[int | None, _text("Kept by each chain. [default: 1000; 400]", "N")] = None,
    warmup: Annotated[int | None, _text("Discarded before them. [default: 500; 200]", "N")] = None,
    withheld: Annotated[
        list[float] | None, _text("Of the pairs. Repeatable. [default: 0.1 to 0.8]", "SHARE")
    ] = None,
    replicates: Annotated[
        int, typer.Option(help="Of cross-validation. The paper ran 100, and 0 skips it.")
    ] = 3,
    floor: Annotated[
        bool,
        typer.Option("--floor", help="In lifetimes, give each patch a strength of at least √2."),
    ] = False,
    form: Annotated[
        str | None, _text("Of the movements: matrix, list or histories.", "WORD")
    ] = None,
    unlisted: Annotated[str | None, _text("Pairs left out: zero or unobserved.", "WORD")] = None,
    origins: Annotated[str | None, _text("In a matrix: rows or columns.", "WORD")] = None,
    origin: Annotated[str | None, _text("In a list: where a move began.")] = None,
    destination: Annotated[str | None, _text("In a list: where it ended.")] = None,
    count: Annotated[str | None, _text("In a list: how many moves.")] = None,
    individual: Annotated[str | None, _text("In histories: who was seen.")] = None,
    occasion: Annotated[str | None, _text("In histories: when.")] = None,
    patch: Annotated[str | None, _text("In histories: where.")] = None,
    day_first: Annotated[
        bool | None, typer.Option("--day-first/--month-first", help="For dates like 01/02/2020.")
    ] = None,
    name: Annotated[str | None, _text("Of the patches' names.")] = None,
    x: Annotated[str | None, _text("Of the patches' x.")] = None,
    y: Annotated[str | None, _text("Of the patches' y.")] = None,
    longitude: Annotated[str | None, _text("Of the patches' longitude.")] = None,
    latitude: Annotated[str | None, _text("Of the patches' latitude.")] = None,
    area: Annotated[str | None, _text("Of the patches' area.")] = None,
    workers: options.Workers = None,
    seed: options.Seed = None,
    json: options.Json = False,
    out: options.Out = None,
    encoding: options.Encoding = None,
    separator: options.Separator = None,
    decimal: options.Decimal = None,
    sheet: options.Sheet = None,
) -> None:
    """Build networks of patches from observed movements, and compare them."""
    from ecoagents.cli import connectivity_report as report
    from ecoagents.data import checks
    from ecoagents.data.examples import synthetic_movements
    from ecoagents.data.seeds import resolve_seed
    from ecoagents.io.movements import read_movements
    from ecoagents.io.output import check_output_folder, to_json
    from ecoagents.io.patch_pairs import read_pair_covariate
    from ecoagents.io.patches import read_patches

    check_output_folder(out)
    seed, replicates = resolve_seed(seed), checks.whole(replicates, "replicates", high=10_000)
    saved = options.file_options(encoding, separator, decimal, sheet)
    if patches is None:
        network, moves = synthetic_movements()
        moves.attrs["source"] = "synthetic, drawn from a sender-receiver model"
    elif movements is None:
        raise InputError("Give two files: the patches, and then the movements between them.")
    else:
        network = read_patches(
            patches, name=name, x=x, y=y, longitude=longitude, latitude=latitude, area=area, **saved
        )
        moves = read_movements(
            movements,
            network,
            form=form,
            unlisted=unlisted,
            origins=origins,
            origin=origin,
            destination=destination,
            count=count,
            individual=individual,
            occasion=occasion,
            patch=patch,
            day_first=day_first,
            **saved,
        )
    files = _pair_files(pairs or [])
    tables = {term: read_pair_covariate(path, network, **saved) for term, path in files.items()}
    lengths = {"chains": chains, "draws": draws, "warmup": warmup}
    settings: dict[str, Any] = {key: value for key, value in lengths.items() if value is not None}
    settings |= {"sender": sender or (), "receiver": receiver or (), "pairs": tables}
    chosen = [checks.choice(c, "construction", _CONSTRUCTIONS) for c in construction or ()]
    whole, short = _constructions(chosen or list(_CONSTRUCTIONS), max_distance, scale, settings)
    study = report.run(network, moves, whole, short, withheld, replicates, floor, seed, workers)
    if json:
        print(to_json(report.as_record(study)))
    else:
        report.show(study)
    if out is not None:
        report.save(study, out, [patches, movements, *files.values()])


def _pair_files(pairs: list[str]) -> dict[str, Path]:
    files = {}
    for pair in pairs:
        term, _, path = pair.partition("=")
        if not term or not path or term in files:
            raise InputError(f"--pairs takes NAME=FILE, with a new name each time; got {pair!r}.")
        files[term] = Path(path)
    return files


def _constructions(
    chosen: list[str], max_distance: float | None, scale: float | None, settings: dict[str, Any]
) -> tuple[dict[str, "Construction"], list["Construction"]]:
    """The constructions by their words, and the same with short chains for cross-validation."""
    from ecoagents.connectivity import distance_rules as rules
    from ecoagents.connectivity.comparison import SHORT_RUN
    from ecoagents.connectivity.latent_space import LatentSpace
    from ecoagents.connectivity.sender_receiver import SenderReceiver

    def build(run: dict[str, Any]) -> dict[str, "Construction"]:
        every = rules.MaxDistance(max_distance), rules.TheoreticalKernel(scale)
        others = rules.EmpiricalKernel(), LatentSpace(**run), SenderReceiver(**run)
        named = zip(_CONSTRUCTIONS, (*every, *others), strict=True)
        return {word: construction for word, construction in named if word in chosen}

    return build(settings), list(build(SHORT_RUN | settings).values())

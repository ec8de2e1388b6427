"""The pieces that all pages are made of. A visitor's text is only ever shown as text."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import solara

from ecoagents.app.uploads import without_folders

CSS = """
.eco-page { display: flex; flex-wrap: wrap; align-items: start; gap: 0 20px; padding: 10px 16px; }
.eco-controls { flex: 0 0 270px; min-width: 0; }
.eco-controls .v-input { margin-top: 8px; }
.eco-controls .v-text-field__details, .eco-controls .v-messages { display: none; }
.eco-controls .v-input__slot { margin-bottom: 0; }
.eco-main { flex: 1 1 600px; min-width: 0; }
.eco-charts { display: grid; gap: 6px 12px;
              grid-template-columns: repeat(auto-fit, minmax(420px, 1fr)); }
.eco-charts > * { min-width: 0; }
.eco-charts > :last-child:nth-child(odd) { grid-column: 1 / -1; }
.eco-figure { max-width: 100%; max-height: 560px; object-fit: contain; object-position: left; }
.eco-message { font-size: 13px !important; margin: 0 !important; overflow-wrap: anywhere; }
.eco-message .v-alert__content { color: #222; }
.eco-code { background: #eee; color: #111; padding: 8px; font-size: 12px; white-space: pre-wrap; }
.eco-cell input { text-align: center; font-size: 13px; }
"""


@solara.component
def Page(about: str, controls: Sequence[Any], children: Sequence[Any] = ()) -> None:
    """Controls on the left; on the right, what the page shows and its content."""
    with solara.Div(classes=["eco-page"]):
        solara.Style(CSS)
        solara.Column(children=list(controls), gap="6px", classes=["eco-controls"])
        text = solara.Text(about, classes=["eco-about"], style="font-size: 14px")
        solara.Column(children=[text, *children], gap="6px", classes=["eco-main"])


@solara.component
def Messages(error: str, warnings: Iterable[str]) -> None:
    """An error, and the warnings."""
    with solara.Column(gap="2px"):
        for kind, texts in ((solara.Error, [error] if error else []), (solara.Warning, warnings)):
            for text in texts:
                kind(without_folders(text), dense=True, icon=False, classes=["eco-message"])


@solara.component
def Takeaway(
    csv: Callable[[], str], file_name: str, code: str, children: Sequence[Any] = ()
) -> None:
    """The download of the results, and the Python that reproduces them."""
    is_shown, set_shown = solara.use_state(False)
    with solara.Column(gap="4px"):
        with solara.Row(gap="8px", style="align-items: center; flex-wrap: wrap"):
            solara.Div(children=list(children), style="flex-grow: 1")
            with solara.FileDownload(csv, file_name, mime_type="text/csv"):
                solara.Button("Download", icon_name="mdi-download", small=True, depressed=True)
            solara.Button(
                "Python",
                icon_name="mdi-code-tags",
                small=True,
                depressed=True,
                on_click=lambda: set_shown(not is_shown),
            )
        if is_shown:
            solara.v.Html(tag="pre", class_="eco-code", children=[code])


@solara.component
def Slider(label: str, value: "solara.Reactive[Any]", values: Sequence[Any]) -> None:
    """A slider over some values, with the present one in its label."""
    place = list(values).index(value.value) if value.value in values else 0
    shown = f"{value.value:,}" if isinstance(value.value, int) else f"{value.value:g}"
    name = f"eco-slider-{label.split()[0].strip(',').lower()}"
    with solara.Column(gap="0", style="margin-top: 2px", classes=[name]):
        solara.Text(f"{label}: {shown}", style="font-size: 13px")
        solara.v.Slider(
            v_model=place,
            on_v_model=lambda moved: value.set(values[int(moved)]),
            max=len(values) - 1,
            dense=True,
            hide_details=True,
            style_="margin-top: -4px",
        )


@solara.component
def Menu(label: str, value: "solara.Reactive[Any]", values: Sequence[str]) -> None:
    """A menu that shows its first option while the chosen one isn't on offer."""
    solara.Select(
        label,
        values=list(values),
        value=picked(value.value, values),
        on_value=value.set,
        dense=True,
    )


def picked(value: Any, values: Sequence[Any]) -> Any:
    """The value if it is among the values, else the first of them."""
    return value if value in values else next(iter(values), None)

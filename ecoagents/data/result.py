"""What all results have in common."""


class Result:
    """The base of every result, which shows its report's summary in a notebook."""

    def _repr_html_(self) -> str | None:
        # Reports are built on the results, so they are reached by their public name.
        import ecoagents

        make_report = getattr(ecoagents, "make_report", None)
        return make_report(self)._repr_html_() if make_report else None

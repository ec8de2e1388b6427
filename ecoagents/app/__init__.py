"""The Solara app. It holds no science."""

# They name the folder of the Experiments page, and the file of a user's own page. Whoever starts
# the server sets them, never a visitor.
RESULTS_VARIABLE, PAGE_VARIABLE = "ECOAGENTS_APP_RESULTS", "ECOAGENTS_APP_PAGE"

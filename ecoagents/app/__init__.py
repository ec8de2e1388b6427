"""The Solara app. It holds no science."""

# It names the folder of the Experiments page. Whoever starts the server sets it, never a visitor.
RESULTS_VARIABLE = "ECOAGENTS_APP_RESULTS"

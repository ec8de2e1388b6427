"""The Solara app. It holds no science."""

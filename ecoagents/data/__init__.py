"""Validated, immutable inputs, and the checks and errors that all layers share."""

from ecoagents.data import examples as examples

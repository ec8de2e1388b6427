"""Rates from surveys."""

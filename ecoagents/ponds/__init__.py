"""Rule-based models of change between surveys (Skelly & Meir 1997)."""

"""Food webs in the formats of the field. Each format gives a `Draft`, which `reading` finishes."""

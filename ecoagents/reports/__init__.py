"""For each kind of result: its sentences, tables and figures, as text, a page or a folder."""

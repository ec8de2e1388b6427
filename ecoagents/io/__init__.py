"""Files to and from the data types. Every table is read through `sheets`."""

"""pandas, polars and Arrow tables, to and from one flat panel."""

"""CSV and TSV: their syntax (`fields`), their headers (`layout`), and chunks of their `rows`."""

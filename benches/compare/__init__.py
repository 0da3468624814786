"""range-entropy beside the fastest scans. Run it with `benches/run`."""

"""JSON messages: snapshots in, results out."""

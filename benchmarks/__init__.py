"""Speed, memory and accuracy, measured. `python -m benchmarks` runs them all."""

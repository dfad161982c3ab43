"""Speed, memory and robustness, each measured beside a peer in one run: `python -m benchmarks`."""

"""Speed, memory and accuracy, as ratios to a peer in the same run. Run ``python -m benchmarks``."""

from pathlib import Path

RESULTS = Path(__file__).resolve().parent / "results"

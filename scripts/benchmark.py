"""Measure speed and memory beside a peer in the same run: python scripts/benchmark.py [TOPIC [ARGUMENT…]]"""

import sys
from importlib import import_module
from pathlib import Path

TOPICS = sorted(
    {path.stem for path in Path(__file__).with_name("benchmarks").glob("*.py")} - {"measure", "mosaic"}
)

if __name__ == "__main__":
    topic = sys.argv.pop(1) if len(sys.argv) > 1 else "classify"
    if topic not in TOPICS:
        sys.exit(f"{__doc__}\nTopics: {', '.join(TOPICS)}")
    import_module(f"benchmarks.{topic}").main()

"""How the shipped models are fitted. `scripts/train.py` runs it."""

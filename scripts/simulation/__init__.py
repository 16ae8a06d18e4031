"""Simulated surveys of what the real training scenes lack: other buildings, seasons and scanners."""

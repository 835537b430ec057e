"""The central path: its steps, and when to stop."""

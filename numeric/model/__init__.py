"""What machines of every kind share, in numbers; `system.System` is what a kind implements."""

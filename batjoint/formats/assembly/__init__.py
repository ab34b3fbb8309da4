"""From what the readers return to one stream: files joined, channels and markers chosen, units converted."""

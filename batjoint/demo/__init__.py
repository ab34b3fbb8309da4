"""The demo: simulated studies that go through the same ingest and populate as real ones."""

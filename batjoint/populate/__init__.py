"""Running the pipeline, and telling where it stands."""

"""Results in other forms: text, data frames, pynapple and NWB."""

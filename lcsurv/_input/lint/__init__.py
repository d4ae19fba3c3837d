"""Checks that only advise about input. `notes.input_notes` is the one entry."""

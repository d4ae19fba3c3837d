"""The saved format, its migrations, and files."""

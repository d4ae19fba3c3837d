"""Tests of a fit's assumptions, and the words for what makes it doubtful."""

"""The scorer and its two runners, embedded and Faust."""

"""Speed beside the peers, in the same run and on one thread."""

"""`streamdae demo`: a broker, a simulated plant and the real service, in one process."""

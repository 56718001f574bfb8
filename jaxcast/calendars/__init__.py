"""Steps, anchors, open times and holidays."""

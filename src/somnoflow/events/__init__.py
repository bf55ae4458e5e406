"""Sleep events: the thesis's detectors (Biniwale 2016), ours, and how they are scored."""

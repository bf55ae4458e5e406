"""Files of stages and events, and lining them up with a recording."""

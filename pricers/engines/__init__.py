"""The engines behind one interface, the choice among them, and the estimates that they give."""

"""Questions answered by valuing the same policies again and again, in this process."""

"""What keeps the nights coming: the timetable, the journal, recovery after a crash, and the reports' server."""

"""Users' files, tables, units and sections of the station file, and their errors."""

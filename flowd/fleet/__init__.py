"""Many stations' messages in one database: `flowd collect` and `flowd fleet`."""

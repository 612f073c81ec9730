"""The work of a laboratory: calibrating, proving and comparing."""

"""Clauses that the program puts together from pieces, so that no one string in the source holds them."""

from controller.language.translator import phrase

CLAUSES = (
    phrase("Model translation"),
    phrase("no native speaker has checked it"),
    # Spans of time
    phrase("{seconds} s"),
    phrase("{minutes} min"),
    phrase("{hours} h"),
    phrase("{hours} h {minutes} min"),
    # Names of machines and rules, which are keys in the source
    phrase("turbine"),
    phrase("inverter"),
    phrase("genset"),
    phrase("load following"),
    phrase("cycle charging"),
    phrase("Controlling {village}"),
    phrase("Monitoring, and not controlling, {village}"),
)

"""The water side of a turbine: the forebay, the penstock and runner, and what moves the gate."""

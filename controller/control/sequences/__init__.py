"""Steps that take time, each as a state machine: genset, turbine, inverter, black start."""

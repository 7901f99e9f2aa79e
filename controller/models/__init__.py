"""Pure physics shared by the controller, the simulators and the planner."""

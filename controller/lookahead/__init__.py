"""Runs the look-ahead beside the control loop. Its pure part is in `controller.control.lookahead`."""

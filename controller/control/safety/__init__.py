"""What keeps a machine still or a feeder open for the sake of people: trips and work locks."""

"""What is asked of a grid: reconfiguration, restoration, hosting capacity and their orders."""

"""The `kalman-estimator` command: one module per subcommand, and what they share."""

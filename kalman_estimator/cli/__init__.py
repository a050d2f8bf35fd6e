"""The `kalman-estimator` command: one module per subcommand."""

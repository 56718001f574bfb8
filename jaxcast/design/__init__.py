"""What each series is modelled with: its stretch of the data, regressors, effects and bounds."""

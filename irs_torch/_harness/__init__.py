"""Training, studies, plots and the three commands."""

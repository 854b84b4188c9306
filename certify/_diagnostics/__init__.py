"""KKT residuals and saddle-point tests. They explain a verdict; only the bracket decides it."""
